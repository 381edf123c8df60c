enum { POLL_MICROSECONDS = 10 };
static struct job *stepped_job; /* The job that is single-stepped, if any. */
static volatile int may_start;
static volatile int steps_left;
static volatile int is_seconds_turn;

/* The second thread waits here before each call, for as long as the first is being stepped. */
static void await_turn(void) {
    static int had_turn;
    if (had_turn)
        is_seconds_turn = 0;
    while (steps_left > 0 && !is_seconds_turn)
        usleep(POLL_MICROSECONDS);
    had_turn = steps_left > 0;
}

#if defined __x86_64__ && defined __LP64__
enum { FREE_ROUNDS = 4 }; /* The rounds in which the threads run freely, before the stepped one. */

/* Waits for the second thread to make its call, but not for ever, since a lock may hold it up. */
static void await_second_thread(void) {
    enum { MAX_POLLS = 1000 };
    for (int polls = 0; polls < MAX_POLLS && is_seconds_turn && steps_left > 0; polls++)
        usleep(POLL_MICROSECONDS);
}

/* Runs after each instruction of the first thread. At each new one, the second makes a call. */
static void on_step(int signal_number, siginfo_t *info, void *context) {
    enum { RAX_WORD = 18, RIP_WORD = 21, FLAGS_WORD = 22 }; /* Places in the kernel's ucontext. */
    enum { TRAP_FLAG = 1 << 8, VISITED_SLOTS = 1 << 14 };
    enum { SIGPROCMASK_CALL = 14, FUTEX_CALL = 202 }; /* System call numbers. */
    static unsigned long visited[VISITED_SLOTS];
    static unsigned long system_call;
    unsigned long *registers = context;
    unsigned long address = registers[RIP_WORD];
    int saved_errno = errno;
    (void)signal_number;
    (void)info;
    /* A turn that is still open is held up by a lock, until a futex call frees it. */
    if (system_call == FUTEX_CALL)
        await_second_thread();
    if (!is_seconds_turn && visited[address % VISITED_SLOTS] != address) {
        visited[address % VISITED_SLOTS] = address;
        is_seconds_turn = 1;
        await_second_thread();
    }
    const unsigned char *opcode = (const unsigned char *)address;
    int is_syscall_instruction = opcode[0] == 0x0f && opcode[1] == 0x05;
    system_call = is_syscall_instruction ? registers[RAX_WORD] : 0;
    /* A thread that blocks SIGTRAP would be killed by its next step. */
    steps_left = system_call == SIGPROCMASK_CALL ? 0 : steps_left - 1;
    if (steps_left > 0)
        registers[FLAGS_WORD] |= TRAP_FLAG;
    else
        registers[FLAGS_WORD] &= ~TRAP_FLAG;
    errno = saved_errno;
}

static void begin_stepping(void) {
    struct sigaction action = {.sa_flags = SA_SIGINFO};
    action.sa_sigaction = on_step;
    sigaction(SIGTRAP, &action, NULL);
    __asm__ volatile("int3");
}
#else
enum { FREE_ROUNDS = 200 }; /* Threads cannot be stepped here, so they get more chances to meet. */

static void begin_stepping(void) {
    steps_left = 0;
}
#endif

static void *run_job(void *argument) {
    struct job *job = argument;
    while (!may_start)
        continue;
    if (job == stepped_job)
        begin_stepping();
    int is_second = stepped_job && job != stepped_job;
    job->work(is_second ? job : NULL);
    steps_left = 0;
    return NULL;
}

/* Runs the jobs at once. A race that is too narrow to happen by chance needs `in_step`: then only
 * the first two run, and they take turns. */
static void race_threads(struct job *jobs, int count, int in_step) {
    enum { MAX_STEPS = 25000 };
    may_start = 0;
    if (in_step) {
        stepped_job = &jobs[0];
        steps_left = MAX_STEPS;
        count = 2;
    }
    for (int i = 0; i < count; i++)
        start_job(&jobs[i], run_job, &jobs[i]);
    may_start = 1;
    for (int i = 0; i < count; i++)
        pthread_join(jobs[i].thread, NULL);
    stepped_job = NULL;
}
