/* Maps `size` bytes, which take up memory only where they are touched. */
static char *map_lazily(size_t size) {
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;
    char *start = mmap(NULL, size, PROT_READ | PROT_WRITE, flags, -1, 0);
    if (start == MAP_FAILED)
        fail_setup("mmap");
    return start;
}
