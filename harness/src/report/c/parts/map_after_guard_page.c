/* Maps `size` bytes, before which nothing can be read or written. Returns their start. */
static char *map_after_guard_page(size_t size) {
    size_t page = getpagesize();
    char *guard =
        mmap(NULL, page + size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (guard == MAP_FAILED || mprotect(guard, page, PROT_NONE) != 0)
        fail_setup("mmap");
    return guard + page;
}
