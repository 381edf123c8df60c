/* Makes a folder a place for new files that only this process sees. What it held stays visible. */
static void make_private(const char *folder) {
    DIR *old = opendir(folder);
    if (!old && errno == ENOENT) {
        make_private(dirname(strdup(folder)));
        mkdir(folder, 0755);
        return;
    }
    if (!old || mount("", folder, "tmpfs", 0, NULL) != 0)
        fail_setup(folder);
    /* A new mount over the root can only be reached as "/..". */
    int is_root = strcmp(folder, "/") == 0;
    const char *top = is_root ? "/.." : folder;
    for (struct dirent *file = readdir(old); file; file = readdir(old)) {
        char from[PATH_MAX];
        char to[PATH_MAX];
        struct stat about;
        snprintf(from, sizeof from, "/proc/self/fd/%d/%s", dirfd(old), file->d_name);
        int length = snprintf(to, sizeof to, "%s/%s", top, file->d_name);
        if (length >= PATH_MAX || stat(from, &about) != 0)
            continue;
        int failed = S_ISDIR(about.st_mode) ? mkdir(to, 0755) : close(creat(to, 0644));
        if (!failed)
            mount(from, to, "", MS_BIND | MS_REC, NULL);
    }
    if (is_root && chroot(top) != 0)
        fail_setup("chroot");
}
