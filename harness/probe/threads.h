/* Calls made at once in several threads, with races made to happen rather than waited for. */

#if HAVE_threads
static struct job {
    struct caller *caller;
    const struct op *op;
    uint32_t rounds;
    int timer;
} jobs[MOST_THREADS];
static volatile int go;

static void nap(void) {
    struct timespec time = {0, 10000};
    nanosleep(&time, 0);
}

/* Holds a thread at its first touch of the caller's struct, so that others run mid-call. */
static void pause_here(int number, siginfo_t *info, void *context) {
    uintptr_t offset = (uintptr_t)info->si_addr - (uintptr_t)frames;
    int error = errno;
    (void)context;
    if (offset >= (1 + MOST_THREADS) * page) {
        signal(number, SIG_DFL);
        return;
    }
    nap();
    mprotect(frames + offset / page * page, page, PROT_READ | PROT_WRITE);
    errno = error;
}

#if HAVE_kernel
/* Mostly a few microseconds ahead, and now and then long enough for a slow system call. */
static void arm(const struct job *job) {
    static volatile uint32_t turns;
    uint32_t turn = turns++;
    long time[4] = {0, 0, 0, 4000 + turn * 7919 % (turn % 16 ? 16000 : 400000)};
    kernel(NR(timer_settime), job->timer, 0, time, 0L);
}

/* Holds a thread at whatever instruction its timer found it. */
static void stumble(int number, siginfo_t *info, void *context) {
    int error = errno;
    (void)number;
    (void)context;
    nap();
    arm(&jobs[(unsigned)info->si_value.sival_int % MOST_THREADS]);
    errno = error;
}

static void set_tripwire(struct job *job) {
    /* The kernel's sigevent, with SIGEV_THREAD_ID. */
    struct {
        union {
            int index;
            void *pointer;
        } value;
        int signal, notify, thread, pad[13];
    } event = {{job - jobs}, SIGURG, 4, kernel(NR(gettid)), {0}};
    struct sigaction action;
    memset(&action, 0, sizeof action);
    action.sa_sigaction = stumble;
    action.sa_flags = SA_SIGINFO | SA_RESTART;
    sigaction(SIGURG, &action, 0);
    kernel(NR(timer_create), 1, &event, &job->timer);
    arm(job);
}

static void clear_tripwire(struct job *job) {
    kernel(NR(timer_delete), job->timer);
}
#else
static void set_tripwire(struct job *job) {
    (void)job;
}
static void clear_tripwire(struct job *job) {
    (void)job;
}
#endif

static void *work(void *argument) {
    struct job *job = argument;
    int reports = 0;
    settle(job->caller->part);
    while (!go)
        nap();
    if (!job->caller->part)
        set_tripwire(job);
    repeat(job->caller, job->op, 1, job->rounds, &reports);
    while (job->caller->part == PARTNER && job->op->repeat == 1 && turn == CALLING)
        repeat(job->caller, job->op, 1, 1, &reports);
    clear_tripwire(job);
    end_stepping();
    return 0;
}

static void threads(struct caller *c, const struct op *op, const struct op *ops, struct record *r) {
    pthread_t ids[MOST_THREADS];
    pthread_attr_t attributes;
    struct sigaction pausing;
    uint32_t started = 0;
    int stepped = op->id2 == 1 && op->id == 2 && begin_stepping(ops->repeat > 1, op->offset);
    memset(&pausing, 0, sizeof pausing);
    pausing.sa_sigaction = pause_here;
    pausing.sa_flags = SA_SIGINFO;
    sigaddset(&pausing.sa_mask, SIGURG);
    sigaction(SIGSEGV, &pausing, 0);
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, 2 << 20);
    for (go = 0; started < op->id; started++) {
        struct caller *other = &callers[1 + started];
        other->threaded = 1;
        other->previous.length = 0;
        other->pauses = stepped ? 0 : 12;
        other->part = !stepped ? NO_PART : started ? PARTNER : STEPPER;
        jobs[started] = (struct job){other, &ops[started], op->repeat, -1};
        if (pthread_create(&ids[started], &attributes, work, &jobs[started])) {
            r->status = SKIPPED;
            end_stepping();
            break;
        }
    }
    go = 1;
    for (uint32_t i = 0; i < started; i++) {
        pthread_join(ids[i], 0);
        add(&c->out, callers[1 + i].out.data, callers[1 + i].out.length);
        callers[1 + i].out.length = 0;
    }
    r->returned = stepped && had_window();
    signal(SIGSEGV, SIG_DFL);
    signal(SIGTRAP, SIG_DFL);
}
#else
static void threads(struct caller *c, const struct op *op, const struct op *ops, struct record *r) {
    (void)c;
    (void)op;
    (void)ops;
    r->status = SKIPPED;
}
#endif
