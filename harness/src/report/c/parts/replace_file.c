/* Puts a new file in the place of one that make_private() has left visible. */
static void replace_file(const char *path, const char *bytes, size_t size) {
    umount2(path, MNT_DETACH);
    remove(path);
    if (access(path, F_OK) == 0)
        fail_setup("cannot hide the machine's file");
    write_file(path, bytes, size);
}
