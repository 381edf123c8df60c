/* Sends a crash dump from a signal handler, and then lets the signal end the process.
 *
 * The harness asks for this only when it runs a witness again to see where it crashes. The handler
 * does not use the heap, which may be damaged. */

/* ELF's number for the machine, and what the handler needs to know of the kernel's ucontext, which
 * the libc's headers may lack. */
#if defined SA_ONSTACK && IS_X86_64
#define HAVE_crash_dumps 1
enum { MACHINE = 62, CONTEXT_SIZE = 224, STACK_POINTER_OFFSET = 160 };
#elif defined SA_ONSTACK && defined __AARCH64EL__ && defined __LP64__
#define HAVE_crash_dumps 1
enum { MACHINE = 183, CONTEXT_SIZE = 448, STACK_POINTER_OFFSET = 432 };
#else
#define HAVE_crash_dumps 0
#endif

#if HAVE_crash_dumps
/* No page is smaller than a block, so a block that starts readable is readable to its end. */
enum { BLOCK = 4096, HANDLER_STACK_SIZE = 1 << 17 };
/* This is SI_KERNEL. A positive si_code below it means that si_addr holds the faulting address. */
enum { SENT_BY_KERNEL = 128 };

static int is_catching_crashes;

static void send_dump_part(uint32_t part, const void *data, size_t length) {
    uint32_t header[12] = {0, STATUS_CRASH_DUMP, 0, 0, part, 0, 0, 0, 0, 0, 0, length};
    write_all(FD_REPLIES, (const char *)header, sizeof header);
    write_all(FD_REPLIES, data, length);
}

/* Returns the caller whose stack mark is the nearest one above this stack pointer, or null. */
static struct caller *caller_on_stack(uintptr_t stack_pointer) {
    struct caller *nearest = 0;
    for (struct caller *c = callers; c <= callers + MAX_THREADS; c++)
        if (c->stack_mark >= stack_pointer && (!nearest || c->stack_mark < nearest->stack_mark))
            nearest = c;
    return nearest;
}

/* Whether the guard bytes at `guard` have been overwritten. A side of the buffer that has a fence
 * (an unreadable page) has no guard bytes, and counts as intact. */
static int is_guard_overwritten(struct caller *c, const char *guard) {
    return c->has_buffer && is_readable(c, guard, BUFFER_GUARD) && !is_intact(guard, BUFFER_GUARD);
}

static void send_call(struct caller *c, int number, const siginfo_t *info) {
    int is_bad_access = (number == SIGSEGV || number == SIGBUS) && info->si_code > 0 &&
                        info->si_code < SENT_BY_KERNEL;
    int wrote_before = is_guard_overwritten(c, c->buffer - BUFFER_GUARD);
    int wrote_after = is_guard_overwritten(c, c->buffer + c->size);
    uint64_t numbers[] = {MACHINE,
                          is_bad_access,
                          (uintptr_t)info->si_addr,
                          c->stack_mark,
                          c->has_buffer ? (uintptr_t)c->buffer : 0,
                          c->size,
                          wrote_before * FLAW_WROTE_BEFORE | wrote_after * FLAW_WROTE_AFTER};
    send_dump_part(DUMP_CALL, numbers, sizeof numbers);
}

/* The stack is copied by the kernel, because a sanitizer would object to reading all of it. */
static void send_stack(uintptr_t start, uintptr_t end) {
    char block[BLOCK];
    if (end - start > MAX_DUMPED_STACK)
        end = start + MAX_DUMPED_STACK;
    while (start < end) {
        size_t length = BLOCK - start % BLOCK < end - start ? BLOCK - start % BLOCK : end - start;
        memset(block, 0, length);
        if (pwrite(FD_SCRATCH, (const char *)start, length, 0) > 0 &&
            !lseek(FD_SCRATCH, 0, SEEK_SET))
            read_all(FD_SCRATCH, block, length);
        send_dump_part(DUMP_STACK, block, length);
        start += length;
    }
}

static void send_maps(void) {
    char block[BLOCK];
    for (size_t length; (length = read_all(FD_MAPS, block, sizeof block));)
        send_dump_part(DUMP_MAPS, block, length);
}

static void on_crash(int number, siginfo_t *info, void *context) {
    static volatile char has_crashed;
    uintptr_t stack_pointer = ((const uintptr_t *)context)[STACK_POINTER_OFFSET / 8];
    struct caller *c = caller_on_stack(stack_pointer);
    /* Of two threads that crash, the second waits for the first to end the process. */
    while (__atomic_test_and_set(&has_crashed, __ATOMIC_RELAXED))
        poll(0, 0, -1);
    if (c) {
        send_call(c, number, info);
        send_dump_part(DUMP_CONTEXT, context, CONTEXT_SIZE);
        send_stack(stack_pointer, c->stack_mark);
        send_maps();
    }
    signal(number, SIG_DFL);
    kill(getpid(), number);
}

/* Makes the signal end the process, after a dump if those have been asked for. */
static void treat_as_crash(int number) {
    struct sigaction action;
    memset(&action, 0, sizeof action);
    if (is_catching_crashes) {
        action.sa_sigaction = on_crash;
        action.sa_flags = SA_SIGINFO | SA_ONSTACK;
        memset(&action.sa_mask, 0xff, sizeof action.sa_mask);
    }
    sigaction(number, &action, 0);
}

static void catch_crashes(void) {
    static const int signals[] = {SIGSEGV, SIGBUS, SIGABRT, SIGILL, SIGFPE, SIGTRAP};
    /* The handler has a stack of its own, in case the call has used up the main thread's. This is
     * the kernel's stack_t. */
    struct {
        void *start;
        int flags;
        size_t size;
    } stack = {map(HANDLER_STACK_SIZE, MAP_PRIVATE), 0, HANDLER_STACK_SIZE};
    /* By the time of the crash there may be no free descriptor. Without /proc there is no map, and
     * so no location, but the rest of the dump is still of use. */
    int maps = open("/proc/self/maps", O_RDONLY);
    if (maps >= 0) {
        dup2(maps, FD_MAPS);
        close(maps);
    }
#if HAVE_kernel
    if (stack.start)
        kernel(NR(sigaltstack), &stack, 0L);
#else
    (void)stack;
#endif
    is_catching_crashes = 1;
    for (size_t i = 0; i < sizeof signals / sizeof *signals; i++)
        treat_as_crash(signals[i]);
#ifdef __SANITIZE_ADDRESS__
    /* The sanitizer would exit after its report, and that raises no signal. */
    __sanitizer_set_death_callback(abort);
#endif
}
#else
#define treat_as_crash(number) signal(number, SIG_DFL)
#define catch_crashes() (void)0
#endif
