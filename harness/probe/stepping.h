/* Finds races by single-stepping one thread.
 *
 * The stepper makes its call an instruction at a time. Before each instruction that it has not run
 * before, it lets the partner thread make a whole call. This needs a trap flag that a program may
 * set for itself, so it works only on x86-64. */

/* What a thread does in a round. */
enum { NOT_STEPPED, STEPPER, PARTNER };

/* What the partner is doing. Both threads wait on this as a futex. */
enum {
    NOT_STARTED,
    /* It waits for a turn. */
    IDLE,
    /* It has been offered a turn, and has not woken yet. */
    OFFERED,
    CALLING,
    /* Both threads run freely. */
    ROUND_OVER
};
static volatile int partner_state = ROUND_OVER;

#if HAVE_threads && IS_X86_64
/* The most instructions of one call that are stepped. */
enum { MAX_STEPS = 20000 };
/* During the first POLLED_STEPS steps, a partner that is in a call is given time to poll for a lock
 * once in every POLL_INTERVAL steps. */
enum { POLLED_STEPS = 1280, POLL_INTERVAL = 64 };
/* The kernel's FUTEX_WAIT_PRIVATE and FUTEX_WAKE_PRIVATE, which the libc's headers may lack. */
enum { PRIVATE_FUTEX_WAIT = 128, PRIVATE_FUTEX_WAKE = 129 };

/* How many more of the stepper's calls are stepped, and how many more instructions of this one. */
static volatile int calls_left, steps_left;
/* Whether the last instruction was a futex call, which may have unblocked the partner. */
static volatile int after_futex_call;
/* The only window in which the partner gets turns, counted from 1. 0 stands for all of them. */
static volatile uint32_t only_window;
static volatile uint32_t distinct_instructions;
/* How many steps of that window have found the partner in a call. */
static volatile uint32_t window_waits;
/* The instructions that have been seen. The low bits of an address choose its slot. */
static uintptr_t visited[1 << 14];
static unsigned stepping_cpu;

static void wake_waiters(void) {
    kernel(NR(futex), &partner_state, (long)PRIVATE_FUTEX_WAKE, (long)INT32_MAX);
}

/* Changes the partner's state if it is `from`, and wakes the other thread. */
static void change_state(int from, int to) {
    if (__sync_bool_compare_and_swap(&partner_state, from, to))
        wake_waiters();
}

/* Waits while the partner is in `state`, for at most `millis` unless that is 0. */
static void wait_while(long state, long millis) {
    long time[2] = {0, millis * 1000000}, *timeout = millis ? time : 0;
    while (partner_state == state)
        if (kernel(NR(futex), &partner_state, (long)PRIVATE_FUTEX_WAIT, state, timeout) &&
            errno == ETIMEDOUT)
            break;
}

/* Gives the partner a turn, unless the instruction at `address` has been seen before. */
static void offer_turn(uintptr_t address) {
    uintptr_t *slot = &visited[address % (sizeof visited / sizeof *visited)];
    if (after_futex_call)
        wait_while(CALLING, 100);
    /* A partner that polls for its lock is woken by no futex call, and needs time to find it free.
     */
    if (steps_left % POLL_INTERVAL == 0 && MAX_STEPS - steps_left < POLLED_STEPS)
        wait_while(CALLING, 3);
    /* In a window it gets that time after every step, so that it can follow an unlock at once. */
    if (only_window && partner_state == CALLING && window_waits++ < 2 * STEP_WINDOW)
        wait_while(CALLING, 3);
    if (partner_state != IDLE || *slot == address)
        return;
    *slot = address;
    uint32_t window = distinct_instructions++ / STEP_WINDOW + 1;
    if (only_window && window > only_window)
        steps_left = 0;
    if (only_window && window != only_window)
        return;
    change_state(IDLE, OFFERED);
    while (partner_state == OFFERED)
        wait_while(OFFERED, 1);
    /* A partner that takes longer is probably waiting for a lock that this thread holds. */
    wait_while(CALLING, 2);
}

/* Whether the trap flag could kill a process after this system call: because SIGTRAP is then
 * blocked or has lost its handler, or because a child inherits the flag. */
static int ends_stepping(uintptr_t number) {
    enum { CLONE3 = 435 };
    return number == NR(rt_sigprocmask) || number == NR(rt_sigaction) || number == NR(clone) ||
           number == CLONE3 || number == NR(fork) || number == NR(vfork);
}

/* The handler of SIGTRAP. It runs after each instruction of the stepper, and keeps the trap flag
 * set for as long as steps are left. */
static void on_trap(int signal_number, siginfo_t *info, void *context) {
    /* Offsets in the kernel's ucontext, in words. */
    enum { AT_RAX = 18, AT_RIP = 21, AT_FLAGS = 22, TRAP_FLAG = 1 << 8 };
    uintptr_t *registers = context, number = registers[AT_RAX];
    const unsigned char *code = (const unsigned char *)registers[AT_RIP];
    /* The opcode of `syscall` is 0f 05. */
    int is_notable_system_call =
        (number == NR(futex) || ends_stepping(number)) && code[0] == 0x0f && code[1] == 0x05;
    int saved_errno = errno;
    (void)signal_number;
    (void)info;
    shared->progress++;
    registers[AT_FLAGS] &= ~(uintptr_t)TRAP_FLAG;
    if (!steps_left || partner_state == ROUND_OVER ||
        (is_notable_system_call && ends_stepping(number)))
        return;
    steps_left--;
    registers[AT_FLAGS] |= TRAP_FLAG;
    offer_turn(registers[AT_RIP]);
    after_futex_call = is_notable_system_call;
    errno = saved_errno;
}

/* Prepares a round. Returns whether this machine can single-step. */
static int begin_stepping(int enumerates, uint32_t window) {
    struct sigaction action;
    memset(&action, 0, sizeof action);
    memset(visited, 0, sizeof visited);
    action.sa_sigaction = on_trap;
    action.sa_flags = SA_SIGINFO | SA_RESTART;
    sigaction(SIGTRAP, &action, 0);
    /* The first call of an enumeration opens the file, and the second takes the usual path. */
    calls_left = enumerates ? 2 : 1;
    only_window = window;
    distinct_instructions = 0;
    window_waits = 0;
    partner_state = NOT_STARTED;
    kernel(NR(getcpu), &stepping_cpu, 0L, 0L);
    return 1;
}

/* Whether the calls were long enough to have the window that was asked for. */
static int reached_window(void) {
    return (distinct_instructions + STEP_WINDOW - 1) / STEP_WINDOW >= only_window;
}

/* Turns pass far faster on one CPU than between two. A refusal costs only speed. */
static void pin_to_stepping_cpu(void) {
    unsigned long set[16] = {0};
    set[stepping_cpu / 64 % 16] = 1ul << stepping_cpu % 64;
    kernel(NR(sched_setaffinity), 0L, sizeof set, set);
}

/* Lets every thread run freely. */
static void end_stepping(void) {
    if (partner_state == ROUND_OVER)
        return;
    partner_state = ROUND_OVER;
    wake_waiters();
}

/* The stepper starts stepping here, and the partner waits here for its turn. */
static void step_before_call(int role) {
    if (role == PARTNER) {
        change_state(NOT_STARTED, IDLE);
        change_state(CALLING, IDLE);
        wait_while(IDLE, 0);
        /* Waking the stepper for this change would double the cost of a turn. */
        (void)__sync_bool_compare_and_swap(&partner_state, OFFERED, CALLING);
    }
    if (role != STEPPER || partner_state == ROUND_OVER)
        return;
    wait_while(NOT_STARTED, 0);
    steps_left = MAX_STEPS;
    kernel(NR(tkill), kernel(NR(gettid)), (long)SIGTRAP);
}

/* The stepper stops stepping here, and ends the round after its last stepped call. */
static void step_after_call(int role) {
    if (role != STEPPER || partner_state == ROUND_OVER)
        return;
    steps_left = 0;
    if (!--calls_left)
        end_stepping();
}
#else
#define begin_stepping(enumerates, window) 0
#define reached_window() 0
#define pin_to_stepping_cpu() (void)0
#define end_stepping() (void)0
static void step_before_call(int role) {
    (void)role;
    (void)partner_state;
}
static void step_after_call(int role) {
    (void)role;
}
#endif
