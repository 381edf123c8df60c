/* Returns the first number after `label` in a small file. */
static long number_in_file(const char *path, const char *label) {
    char text[2048] = "";
    int fd = open(path, O_RDONLY);
    if (read(fd, text, sizeof text - 1) <= 0 || close(fd) != 0 || !strstr(text, label))
        fail_setup(path);
    return atol(strstr(text, label) + strlen(label));
}

/* Returns the address space plus the anonymous memory in use, in KiB. The first grows with a
   mapping that is never touched, and the second with a heap that was reserved beforehand. */
static long memory_kib(void) {
    long mapped = number_in_file("/proc/self/statm", "") * (getpagesize() / 1024);
    return mapped + number_in_file("/proc/self/smaps_rollup", "Anonymous:");
}
