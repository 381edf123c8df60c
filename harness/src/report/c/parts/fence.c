/* The end of `size` bytes, after which nothing can be read or written. */
static char *fence(size_t size) {
    size_t page = getpagesize(), end = (size / page + 1) * page;
    char *at = mmap(NULL, end + page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (at == MAP_FAILED || mprotect(at + end, page, PROT_NONE)) perror("mmap"), exit(2);
    return at + end;
}
