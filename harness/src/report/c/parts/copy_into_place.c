/* Puts a copy of a file or a folder at `path`, whose parent has been made private. */
static void copy_into_place(const char *path, const char *source) {
    int fd = open(source, O_RDONLY);
    if (fd < 0)
        fail_setup(source);
    umount2(path, MNT_DETACH);
    remove(path);
    if (access(path, F_OK) == 0)
        fail_setup("cannot hide the machine's file");
    setenv("COPY_TO", path, 1);
    if (system(formatted("cp -RH /proc/self/fd/%d \"$COPY_TO\"", fd)) != 0)
        fail_setup("cp");
    close(fd);
}
