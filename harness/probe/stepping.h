/* One thread's calls made an instruction at a time, with a whole call by another thread let in
 * before each instruction that has not had one yet. Only x86-64 has the trap flag for it. */

enum { NO_PART, STEPPER, PARTNER };
enum { MOST_STEPS = 20000, POLLED_STEPS = 1280, WINDOW = 16 };
/* Where the partner is. */
enum { ABSENT, IDLE, OFFERED, CALLING, OVER };
static volatile int turn = OVER;

#if HAVE_threads && IS_X86_64
static volatile int calls_left, steps_left, woke;
static unsigned cpu;
/* The only window in which the partner is let in, or 0, and the distinct instructions so far. */
static volatile uint32_t only, distinct;
static uintptr_t visited[1 << 14];

static void announce(void) {
    kernel(NR(futex), &turn, 129L, (long)INT32_MAX);
}

static void pass(int from, int to) {
    if (__sync_bool_compare_and_swap(&turn, from, to))
        announce();
}

/* Waits for `state` to end, for `millis` at most unless that is 0. */
static void outwait(long state, long millis) {
    long limit[2] = {0, millis * 1000000};
    while (turn == state)
        if (kernel(NR(futex), &turn, 128L, state, millis ? limit : 0) && errno == ETIMEDOUT)
            break;
}

static void let_in(uintptr_t address) {
    uintptr_t *slot = &visited[address % (sizeof visited / sizeof *visited)];
    /* A futex call may have let a blocked partner go on. */
    if (woke)
        outwait(CALLING, 100);
    /* One that polls for its lock gives no such sign, and needs time to find it free. */
    if (steps_left % 64 == 0 && MOST_STEPS - steps_left < POLLED_STEPS)
        outwait(CALLING, 3);
    if (turn != IDLE || *slot == address)
        return;
    *slot = address;
    uint32_t window = distinct++ / WINDOW + 1;
    if (only && window > only)
        steps_left = 0;
    if (only && window != only)
        return;
    pass(IDLE, OFFERED);
    while (turn == OFFERED)
        outwait(OFFERED, 1);
    /* A partner that takes longer is likely to be waiting for a lock that this thread holds. */
    outwait(CALLING, 2);
}

static void trapped(int number, siginfo_t *info, void *context) {
    /* Places in the kernel's ucontext, in words. */
    enum { AT_RAX = 18, AT_RIP = 21, AT_FLAGS = 22, TRAP_FLAG = 1 << 8, CLONE3 = 435 };
    uintptr_t *registers = context, call = registers[AT_RAX];
    const unsigned char *code = (const unsigned char *)registers[AT_RIP];
    /* After these the trap would kill: its signal blocked, its handler gone, or in a child. */
    int ends = call == NR(rt_sigprocmask) || call == NR(rt_sigaction) || call == NR(clone) ||
               call == CLONE3 || call == NR(fork) || call == NR(vfork);
    int calls = (ends || call == NR(futex)) && code[0] == 0x0f && code[1] == 0x05;
    int error = errno;
    (void)number;
    (void)info;
    shared->progress++;
    registers[AT_FLAGS] &= ~(uintptr_t)TRAP_FLAG;
    if (!steps_left || turn == OVER || (calls && ends))
        return;
    steps_left--;
    registers[AT_FLAGS] |= TRAP_FLAG;
    let_in(registers[AT_RIP]);
    woke = calls;
    errno = error;
}

/* The first call of a walk opens the file, and the second shows the usual path. */
static int begin_stepping(int walks, uint32_t window) {
    struct sigaction action;
    memset(&action, 0, sizeof action);
    memset(visited, 0, sizeof visited);
    action.sa_sigaction = trapped;
    action.sa_flags = SA_SIGINFO | SA_RESTART;
    sigaction(SIGTRAP, &action, 0);
    calls_left = 1 + walks;
    only = window;
    distinct = 0;
    turn = ABSENT;
    kernel(NR(getcpu), &cpu, 0L, 0L);
    return 1;
}

static int had_window(void) {
    return (distinct + WINDOW - 1) / WINDOW >= only;
}

/* Turns pass far faster on one CPU than between two. A refusal costs only speed. */
static void settle(int part) {
    unsigned long set[16] = {0};
    set[cpu / 64 % 16] = 1ul << cpu % 64;
    if (part)
        kernel(NR(sched_setaffinity), 0L, sizeof set, set);
}

static void end_stepping(void) {
    turn = OVER;
    announce();
}

static void before_call(int part) {
    if (part == PARTNER) {
        pass(ABSENT, IDLE);
        pass(CALLING, IDLE);
        outwait(IDLE, 0);
        /* Waking the stepper for this would double the cost of a turn. */
        (void)__sync_bool_compare_and_swap(&turn, OFFERED, CALLING);
    }
    if (part != STEPPER || turn == OVER)
        return;
    outwait(ABSENT, 0);
    steps_left = MOST_STEPS;
    kernel(NR(tkill), kernel(NR(gettid)), (long)SIGTRAP);
}

static void after_call(int part) {
    if (part != STEPPER || turn == OVER)
        return;
    steps_left = 0;
    if (!--calls_left)
        end_stepping();
}
#else
#define begin_stepping(walks, window) 0
#define had_window() 0
#define settle(part) (void)turn
#define end_stepping() (void)turn
static void before_call(int part) {
    (void)part;
    (void)turn;
}
static void after_call(int part) {
    (void)part;
}
#endif
