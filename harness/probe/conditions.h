/* Makes a call with no descriptor or no memory left, or in a thread that is being cancelled. */

/* A call to make under one of CONDITION_*, and how it ended. */
struct attempt {
    void (*call)(struct attempt *);
    uint32_t condition, status, flaws;
};

/* Sets the soft limit to `value`, with the hard one of `limit`. Returns 0 on failure. */
static int set_limit(int resource, struct rlimit limit, uint64_t value) {
    limit.rlim_cur = value;
    return limit.rlim_cur == value && !setrlimit(resource, &limit);
}

static void run_without_descriptors(struct attempt *attempt) {
    struct rlimit limit;
    getrlimit(RLIMIT_NOFILE, &limit);
    set_limit(RLIMIT_NOFILE, limit, 0);
    attempt->call(attempt);
    setrlimit(RLIMIT_NOFILE, &limit);
}

/* Limits the data segment to `bytes`, and returns whether one more page is then refused. */
static int is_full_at(struct rlimit limit, uint64_t bytes) {
    if (!set_limit(RLIMIT_DATA, limit, bytes))
        return 0;
    void *page = map(page_size, MAP_PRIVATE);
    if (page)
        munmap(page, page_size);
    return !page;
}

/* Finds the highest limit at which no page can be mapped, one bit at a time. A refused mapping
 * costs far less than a granted one, so the top bit is searched for from below. */
static uint64_t memory_in_use(struct rlimit limit) {
    enum { LOWEST_BIT = 12, HIGHEST_BIT = 44 };
    uint64_t used = 0;
    int bit = LOWEST_BIT;
    while (bit < HIGHEST_BIT && is_full_at(limit, 1ull << bit))
        bit++;
    while (--bit >= LOWEST_BIT)
        if (is_full_at(limit, used + (1ull << bit)))
            used += 1ull << bit;
    return used;
}

/* The last block that was taken. Each block starts with the address of the one before. */
static void *volatile taken_blocks;

/* Allocates a block and keeps it. Returns 0 if there is none. */
static int take_block(size_t size) {
    void **block = malloc(size);
    if (!block)
        return 0;
    *block = taken_blocks;
    taken_blocks = block;
    return 1;
}

/* Takes large blocks first, and then each small size for which an allocator may have a list. */
static void take_all_free_blocks(void) {
    for (long size = 1 << 20; size >= 2048; size /= 2)
        while (take_block(size))
            continue;
    for (long size = 1048; size > 0; size -= 16)
        while (take_block(size))
            continue;
}

/* Really uses memory up, so that this works with any allocator. About `spare` bytes are left in the
 * allocator, and as many for it to map. The call is skipped where the limit has no effect, as under
 * an emulator. */
static void run_without_memory(struct attempt *attempt, size_t spare) {
    /* Larger than any block that an allocator keeps in a list for one size alone. The spare block
     * is made this much larger, so that once it is freed it can be split for any size. */
    enum { PADDING = 2048 };
    struct rlimit limit;
    void *volatile spare_block = malloc(spare + PADDING);
    getrlimit(RLIMIT_DATA, &limit);
    int limit_works = is_full_at(limit, 1);
    if (limit_works)
        take_all_free_blocks();
    free(spare_block);
    take_block(PADDING);
    set_limit(RLIMIT_DATA, limit, memory_in_use(limit) + spare);
    if (limit_works)
        attempt->call(attempt);
    else
        attempt->status = STATUS_SKIPPED;
    setrlimit(RLIMIT_DATA, &limit);
    while (taken_blocks) {
        void *block = taken_blocks;
        taken_blocks = *(void **)block;
        free(block);
    }
}

/* Some libcs give a thread too small a stack by default. */
enum { THREAD_STACK_SIZE = 2 << 20 };

#if HAVE_cancel
/* Cancels the calling thread. This is also the handler of SIGUSR2. */
static void cancel_self(int number) {
    (void)number;
    pthread_cancel(pthread_self());
}

static void *cancelled_thread_main(void *argument) {
    struct attempt *attempt = argument;
    int is_disabled = attempt->condition == CONDITION_CANCEL_DISABLED;
    int state_before = is_disabled ? PTHREAD_CANCEL_DISABLE : PTHREAD_CANCEL_ENABLE;
    int state_after, type_after, ignored;
    pthread_setcancelstate(state_before, &ignored);
    if (attempt->condition != CONDITION_CANCEL_ON_SIGNAL)
        cancel_self(0);
    attempt->call(attempt);

    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state_after);
    pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, &type_after);
    attempt->status = STATUS_NOT_CANCELLED;
    if (state_after != state_before || type_after != PTHREAD_CANCEL_DEFERRED)
        attempt->flaws = FLAW_CHANGED_CANCELLATION;

    /* If the thread survives this too, the target cannot cancel threads at all. */
    pthread_setcancelstate(PTHREAD_CANCEL_ENABLE, &ignored);
    cancel_self(0);
    pthread_testcancel();
    attempt->status = STATUS_SKIPPED;
    return 0;
}

static void run_in_cancelled_thread(struct attempt *attempt) {
    pthread_t thread;
    pthread_attr_t attributes;
    struct sigaction action;
    memset(&action, 0, sizeof action);
    action.sa_handler = cancel_self;
    action.sa_flags = SA_RESTART;
    sigaction(SIGUSR2, &action, 0);
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, THREAD_STACK_SIZE);
    attempt->status = STATUS_CANCELLED;
    if (pthread_create(&thread, &attributes, cancelled_thread_main, attempt))
        attempt->status = STATUS_SKIPPED;
    else
        pthread_join(thread, 0);
}

static void do_nothing(struct attempt *attempt) {
    (void)attempt;
}

/* A thread library may open descriptors on its first use. An empty thread is cancelled first, so
 * that those are not blamed on the call. */
static void warm_up_threads(void) {
    struct attempt warm_up = {do_nothing, CONDITION_CANCEL_DISABLED, STATUS_RETURNED, 0};
    uint32_t open_before = poll_low_fds();
    run_in_cancelled_thread(&warm_up);
    own_fds |= poll_low_fds() & ~open_before;
}

static void run_with_cancellation(struct attempt *attempt) {
    warm_up_threads();
    run_in_cancelled_thread(attempt);
}
#else
static void run_with_cancellation(struct attempt *attempt) {
    attempt->status = STATUS_SKIPPED;
}
#endif

static void run_under_condition(struct attempt *attempt) {
    if (attempt->condition == CONDITION_NO_DESCRIPTORS)
        run_without_descriptors(attempt);
    else if (attempt->condition >= CONDITION_LOW_MEMORY)
        run_without_memory(attempt, attempt->condition - CONDITION_LOW_MEMORY);
    else if (attempt->condition == CONDITION_CANCEL_PENDING ||
             attempt->condition == CONDITION_CANCEL_DISABLED ||
             attempt->condition == CONDITION_CANCEL_ON_SIGNAL)
        run_with_cancellation(attempt);
    else
        attempt->call(attempt);
}
