/* Makes calls in several threads at once.
 *
 * A race needs one thread to be inside a call while another runs. Leaving that to the scheduler
 * would make verdicts depend on the machine's load. So unless a round is single-stepped, each
 * thread is paused when it first touches its struct, and by a timer every few microseconds. */

#if HAVE_threads
/* How many of each thread's first calls are paused when they touch the caller's struct. */
enum { PAUSED_CALLS = 12 };

/* What one thread does. */
static struct job {
    struct caller *caller;
    const struct op *op;
    uint32_t rounds;
    /* The kernel's id for the thread's timer. */
    int timer;
} jobs[MAX_THREADS];
static volatile int all_spawned;

/* Sleeps for about 60 microseconds, most of which is the kernel's timer slack. */
static void sleep_briefly(void) {
    struct timespec time = {0, 10000};
    nanosleep(&time, 0);
}

/* The handler of SIGSEGV. After a touch of a protected struct it sleeps and lets the call go on.
 * Any other fault is a real crash, and happens again without the handler. */
static void on_struct_touched(int number, siginfo_t *info, void *context) {
    uintptr_t offset = (uintptr_t)info->si_addr - (uintptr_t)struct_pages;
    int saved_errno = errno;
    (void)context;
    if (offset >= (1 + MAX_THREADS) * page_size) {
        treat_as_crash(number);
        return;
    }
    sleep_briefly();
    mprotect(struct_pages + offset / page_size * page_size, page_size, PROT_READ | PROT_WRITE);
    errno = saved_errno;
}

#if HAVE_kernel
/* Sets the timer to 4 to 20 microseconds. One time in 16 it is up to 400, which is long enough for
 * a slow system call to finish. Multiplying by a prime spreads the delays over their range. */
static void arm_timer(const struct job *job) {
    static volatile uint32_t times_armed;
    uint32_t count = times_armed++;
    long time[4] = {0, 0, 0, 4000 + count * 7919 % (count % 16 ? 16000 : 400000)};
    kernel(NR(timer_settime), job->timer, 0, time, 0L);
}

/* The handler of the timer's signal. It sleeps, and sets the timer again. */
static void on_timer(int number, siginfo_t *info, void *context) {
    int saved_errno = errno;
    (void)number;
    (void)context;
    sleep_briefly();
    arm_timer(&jobs[(unsigned)info->si_value.sival_int % MAX_THREADS]);
    errno = saved_errno;
}

/* Starts a timer that keeps interrupting the calling thread. */
static void start_preempt_timer(struct job *job) {
    /* The kernel's SIGEV_THREAD_ID, CLOCK_MONOTONIC and sigevent, which the libc's headers may
     * lack. */
    enum { NOTIFY_THREAD = 4, MONOTONIC_CLOCK = 1 };
    struct {
        union {
            int job_index;
            void *pointer;
        } value;
        int signal, notify, thread, padding[13];
    } event = {{job - jobs}, SIGURG, NOTIFY_THREAD, kernel(NR(gettid)), {0}};
    struct sigaction action;
    memset(&action, 0, sizeof action);
    action.sa_sigaction = on_timer;
    action.sa_flags = SA_SIGINFO | SA_RESTART;
    sigaction(SIGURG, &action, 0);
    kernel(NR(timer_create), MONOTONIC_CLOCK, &event, &job->timer);
    arm_timer(job);
}

static void stop_preempt_timer(struct job *job) {
    kernel(NR(timer_delete), job->timer);
}
#else
#define start_preempt_timer(job) (void)0
#define stop_preempt_timer(job) (void)0
#endif

static void *thread_main(void *argument) {
    struct job *job = argument;
    int role = job->caller->step_role, kept_rounds = 0;
    if (role != NOT_STEPPED)
        pin_to_stepping_cpu();
    while (!all_spawned)
        sleep_briefly();
    if (role == NOT_STEPPED)
        start_preempt_timer(job);
    repeat(job->caller, job->op, 1, job->rounds, &kept_rounds);
    /* A partner that makes a single call repeats it for as long as it is offered turns. */
    while (role == PARTNER && job->op->repeat == 1 && partner_state == CALLING)
        repeat(job->caller, job->op, 1, 1, &kept_rounds);
    if (role == NOT_STEPPED)
        stop_preempt_timer(job);
    end_stepping();
    return 0;
}

/* Runs each of `nested` in a thread of its own. Adds to `c->out` the records of their calls, and
 * then one for the round. */
static void run_threads(struct caller *c, const struct op *op, const struct op *nested) {
    struct record r = {.op = op->index};
    pthread_t threads[MAX_THREADS];
    pthread_attr_t attributes;
    struct sigaction action;
    uint32_t started = 0;
    int is_stepped = op->single_step == 1 && op->nested_count == 2 &&
                     begin_stepping(nested[0].repeat > 1, op->window);
    memset(&action, 0, sizeof action);
    action.sa_sigaction = on_struct_touched;
    action.sa_flags = SA_SIGINFO;
    sigaddset(&action.sa_mask, SIGURG);
    sigaction(SIGSEGV, &action, 0);
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, THREAD_STACK_SIZE);

    all_spawned = 0;
    for (; started < op->nested_count; started++) {
        struct caller *caller = &callers[1 + started];
        caller->is_thread = 1;
        caller->previous_round.length = 0;
        caller->pauses_left = is_stepped ? 0 : PAUSED_CALLS;
        caller->step_role = NOT_STEPPED;
        if (is_stepped)
            caller->step_role = started == 0 ? STEPPER : PARTNER;
        jobs[started] = (struct job){caller, &nested[started], op->rounds, -1};
        if (pthread_create(&threads[started], &attributes, thread_main, &jobs[started])) {
            r.status = STATUS_SKIPPED;
            end_stepping();
            break;
        }
    }
    all_spawned = 1;
    for (uint32_t i = 0; i < started; i++) {
        struct bytes *records = &callers[1 + i].out;
        pthread_join(threads[i], 0);
        add_bytes(&c->out, records->data, records->length);
        records->length = 0;
    }
    treat_as_crash(SIGSEGV);
    treat_as_crash(SIGTRAP);
    r.single_stepped = is_stepped && reached_window();
    add_record(&c->out, &r, 0);
}
#else
static void run_threads(struct caller *c, const struct op *op, const struct op *nested) {
    (void)nested;
    add_record(&c->out, &(struct record){.op = op->index, .status = STATUS_SKIPPED}, 0);
}
#endif
