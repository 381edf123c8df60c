static struct rlimit usual_data_limit;
static void *volatile last_block; /* Keeps the compiler from dropping calls of malloc. */

static int limit_data(rlim_t bytes) {
    struct rlimit limit = {.rlim_cur = bytes, .rlim_max = usual_data_limit.rlim_max};
    return setrlimit(RLIMIT_DATA, &limit);
}

/* Sets the limit, and returns whether the kernel then refuses to map one more page. */
static int refuses_page(rlim_t limit) {
    if (limit_data(limit) != 0)
        return 0;
    void *page = mmap(NULL, 1, PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return page == MAP_FAILED || munmap(page, 1) != 0;
}

/* Uses up all memory, but for about `spare` bytes in the allocator and as many for it to map. */
static void exhaust_memory(size_t spare) {
    /* An allocator keeps free lists for each size of small block, in steps of SIZE_STEP. */
    enum { LARGE_BLOCK = 1 << 20, SMALL_BLOCK = 2048, SIZE_STEP = 8, SMALLEST_PAGE = 4096 };
    void *volatile reserve = malloc(spare + SMALL_BLOCK);
    if (getrlimit(RLIMIT_DATA, &usual_data_limit) != 0 || !refuses_page(1))
        fail_setup("cannot limit memory");
    long size = LARGE_BLOCK;
    while (size > 0) {
        last_block = malloc(size);
        if (!last_block)
            size = size > SMALL_BLOCK ? size / 2 : size - SIZE_STEP;
    }
    free(reserve);
    last_block = malloc(SMALL_BLOCK);
    /* A binary search of the first 4 GiB finds how much the process has mapped. */
    rlim_t mapped = 0;
    for (rlim_t step = 1u << 31; step >= SMALLEST_PAGE; step /= 2) {
        if (refuses_page(mapped + step))
            mapped += step;
    }
    limit_data(mapped + spare);
}
