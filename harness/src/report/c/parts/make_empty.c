/* Hides what a folder holds, and makes it a place for new files that only this process sees. */
static void make_empty(const char *folder) {
    if (mount("", folder, "tmpfs", 0, NULL) != 0 && errno != ENOENT)
        fail_setup(folder);
}
