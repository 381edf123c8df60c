/* Returns the size of this process's address space, in KiB. */
static long address_space_kib(void) {
    char pages[64] = "";
    int fd = open("/proc/self/statm", O_RDONLY);
    if (read(fd, pages, sizeof pages - 1) <= 0 || close(fd) != 0)
        fail_setup("/proc/self/statm");
    return atol(pages) * (getpagesize() / 1024);
}
