/* Mounts a file with these bytes over `path`, for this process alone. */
static void cover_file(const char *path, const char *bytes, size_t size) {
    char temporary[] = "/tmp/repro-XXXXXX";
    int fd = mkstemp(temporary);
    int failed = write(fd, bytes, size) < 0 || mount(temporary, path, "", MS_BIND, NULL) != 0;
    if (unlink(temporary) != 0 || failed)
        fail_setup(path);
}
