/* Maps `size` bytes, after which nothing can be read or written. Returns their end. */
static char *map_before_guard_page(size_t size) {
    size_t page = getpagesize();
    size_t usable = (size / page + 1) * page;
    char *start =
        mmap(NULL, usable + page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (start == MAP_FAILED || mprotect(start + usable, page, PROT_NONE) != 0)
        fail_setup("mmap");
    return start + usable;
}
