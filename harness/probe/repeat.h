/* Many calls. */

static long anonymous_kib(void) {
    char text[2048] = "", *at;
    int fd = open("/proc/self/smaps_rollup", O_RDONLY);
    long kib = 0;
    read_all(fd, text, sizeof text - 1), close(fd);
    if (!(at = strstr(text, "Anonymous:"))) return -1;
    for (; *at && *at != 'k'; at++) if (*at >= '0' && *at <= '9') kib = kib * 10 + *at - '0';
    return kib;
}

static void soak(struct caller *c, const struct op *op, const struct op *ops, struct record *r) {
    long kib[3];
    int reports = 0;
    c->direct = c->previous.length = 0;
    for (int i = 0; i < 3; i++) repeat(c, ops, op->id, op->repeat, &reports), kib[i] = anonymous_kib();
    c->direct = 1;
    r->returned = kib[1] - kib[0] < kib[2] - kib[1] ? kib[1] - kib[0] : kib[2] - kib[1];
    if (kib[0] < 0) r->status = SKIPPED;
}

#if HAVE_threads
static struct job { struct caller *caller; const struct op *op; uint32_t rounds; } jobs[MOST_THREADS];
static volatile int go;

static void nap(void) {
    struct timespec time = {0, 100000};
    nanosleep(&time, 0);
}

/* Holds a thread at its first touch of the caller's struct, so that others run mid-call. */
static void pause_here(int number, siginfo_t *info, void *context) {
    uintptr_t offset = (uintptr_t)info->si_addr - (uintptr_t)frames;
    int error = errno;
    (void)context;
    if (offset >= (1 + MOST_THREADS) * page) { signal(number, SIG_DFL); return; }
    nap(), mprotect(frames + offset / page * page, page, PROT_READ | PROT_WRITE);
    errno = error;
}

static void *work(void *argument) {
    struct job *job = argument;
    int reports = 0;
    while (!go) nap();
    repeat(job->caller, job->op, 1, job->rounds, &reports);
    return 0;
}

static void threads(struct caller *c, const struct op *op, const struct op *ops, struct record *r) {
    pthread_t ids[MOST_THREADS];
    pthread_attr_t attributes;
    struct sigaction pausing;
    uint32_t started = 0;
    memset(&pausing, 0, sizeof pausing);
    pausing.sa_sigaction = pause_here, pausing.sa_flags = SA_SIGINFO;
    sigaction(SIGSEGV, &pausing, 0);
    pthread_attr_init(&attributes), pthread_attr_setstacksize(&attributes, 2 << 20);
    for (go = 0; started < op->id; started++) {
        struct caller *other = &callers[1 + started];
        other->threaded = 1, other->pauses = 48, other->previous.length = 0;
        jobs[started] = (struct job){other, &ops[started], op->repeat};
        if (pthread_create(&ids[started], &attributes, work, &jobs[started])) { r->status = SKIPPED; break; }
    }
    go = 1;
    for (uint32_t i = 0; i < started; i++) {
        pthread_join(ids[i], 0);
        add(&c->out, callers[1 + i].out.data, callers[1 + i].out.length), callers[1 + i].out.length = 0;
    }
    signal(SIGSEGV, SIG_DFL);
}
#else
static void threads(struct caller *c, const struct op *op, const struct op *ops, struct record *r) {
    (void)c, (void)op, (void)ops, r->status = SKIPPED;
}
#endif
