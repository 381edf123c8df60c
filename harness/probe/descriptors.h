/* The caller's descriptors and streams, and the check of which descriptors the libc holds. Any open
 * descriptor that the probe did not open itself is taken to be the libc's. */

/* The descriptors below this are checked after every call. */
enum { LOW_FDS = 16 };
/* A bit for each low descriptor that is the caller's. */
static uint32_t own_fds;

/* Streams 0 and 1 are read by fget*ent, and the last is written by put*ent. */
enum { OUTPUT_STREAM = 2, STREAM_COUNT };
static struct {
    FILE *file;
    int fd;
    /* The process that writes to a pipe whose data does not fit in the kernel's buffer, or 0. */
    pid_t writer;
} streams[STREAM_COUNT];
/* How much of the output stream has been reported, or -1 if it cannot be read back. */
static off_t reported_output;

/* Makes descriptors 1 and 2 a pipe, so that anything that the libc prints is noticed. Returns
 * nonzero on failure. */
static int capture_output(void) {
    int ends[2];
    if (pipe(ends) || dup2(ends[0], FD_CAPTURE_READ) < 0 || dup2(ends[1], FD_CAPTURE_WRITE) < 0)
        return -1;
    close(ends[0]);
    close(ends[1]);
    fcntl(FD_CAPTURE_READ, F_SETFL, O_NONBLOCK);
    fcntl(FD_CAPTURE_WRITE, F_SETFL, O_NONBLOCK);
    return dup2(FD_CAPTURE_WRITE, 1) < 0 || dup2(FD_CAPTURE_WRITE, 2) < 0;
}

/* Whether the last poll_low_fds found something in that pipe. */
static int has_output;

static void discard_output(void) {
    char block[512];
    while (read(FD_CAPTURE_READ, block, sizeof block) > 0)
        continue;
}

/* Returns a bit for each low descriptor that is open, and sets has_output. */
static uint32_t poll_low_fds(void) {
    struct pollfd fds[LOW_FDS + 1];
    uint32_t open_fds = 0;
    for (int fd = 0; fd < LOW_FDS; fd++)
        fds[fd] = (struct pollfd){fd, 0, 0};
    fds[LOW_FDS] = (struct pollfd){FD_CAPTURE_READ, POLLIN, 0};
    poll(fds, LOW_FDS + 1, 0);
    for (int fd = 0; fd < LOW_FDS; fd++)
        if (!(fds[fd].revents & POLLNVAL))
            open_fds |= 1u << fd;
    has_output = fds[LOW_FDS].revents & POLLIN;
    return open_fds;
}

/* Scanning for descriptors with high numbers costs too much to do around every call. They are
 * scanned around each function's first call, and around every call once the libc holds one or has
 * begun to fill the low numbers. */
enum {
    /* Descriptors from this number on are never looked at. */
    SCAN_LIMIT = 1024,
    /* The size of the kernel's table of descriptors while only the probe's own are in it. */
    USUAL_TABLE_SIZE = 256,
    /* The most that are reported, so that the count fits in a byte. */
    MAX_REPORTED_FDS = 200,
    /* A libc that holds more than one for each enumeration may be filling the low numbers. */
    USUAL_HELD_FDS = 2
};
static struct {
    char open_before[SCAN_LIMIT], held[SCAN_LIMIT];
    /* A bit for each function that has been called in this process. */
    uint32_t called;
    int is_scanning, held_count;
    /* How many descriptors, low or high, the libc held after the last call. */
    int total_held;
    /* Whether select shows the size of the table, as it does on Linux. */
    int can_measure_table;
} high_fds;

/* Linux's select fails on a closed descriptor within the kernel's table, and ignores a number
 * beyond it. This is a raw system call, so that the libc need not have select. */
static int select_fails_on(int fd) {
#if HAVE_syscall && defined __NR_pselect6
    enum { BITS = 8 * sizeof(long) };
    unsigned long set[SCAN_LIMIT / BITS] = {0};
    long long no_wait[2] = {0, 0};
    set[fd / BITS] = 1ul << fd % BITS;
    return syscall(__NR_pselect6, fd + 1L, 0L, 0L, set, no_wait, 0L) != 0;
#else
    (void)fd;
    return 0;
#endif
}

/* An emulator's select may accept every closed descriptor, and then says nothing of the table. */
static void calibrate_high_fd_scan(void) {
    high_fds.can_measure_table = select_fails_on(USUAL_TABLE_SIZE - 1);
}

/* Sets a flag for each descriptor that is open. */
static void scan_fds(char is_open[SCAN_LIMIT]) {
    static struct pollfd fds[SCAN_LIMIT];
    int may_have_grown = !high_fds.can_measure_table || select_fails_on(USUAL_TABLE_SIZE) ||
                         fcntl(USUAL_TABLE_SIZE, F_GETFD) >= 0;
    int count = may_have_grown ? SCAN_LIMIT : USUAL_TABLE_SIZE;
    for (int fd = 0; fd < count; fd++)
        fds[fd] = (struct pollfd){fd, 0, 0};
    /* poll refuses more descriptors at once than the process may have open. */
    for (int first = 0; first < count; first += USUAL_TABLE_SIZE)
        poll(fds + first, USUAL_TABLE_SIZE, 0);
    for (int fd = 0; fd < SCAN_LIMIT; fd++)
        is_open[fd] = fd < count && !(fds[fd].revents & POLLNVAL);
}

/* Decides whether to scan around a call of the function with this code, and makes the first scan.
 */
static void scan_before_call(uint32_t code) {
    high_fds.is_scanning = high_fds.held_count || high_fds.total_held > USUAL_HELD_FDS ||
                           !(high_fds.called >> code & 1);
    high_fds.called |= 1u << code;
    if (high_fds.is_scanning)
        scan_fds(high_fds.open_before);
    high_fds.total_held = 0;
}

/* Counts `fd` as held by the libc, and as inheritable too if it lacks close-on-exec. */
static void count_held(struct record *r, int fd) {
    r->descriptors += 1;
    high_fds.total_held++;
    if (!(fcntl(fd, F_GETFD) & FD_CLOEXEC))
        r->descriptors += 1 << INHERITABLE_SHIFT;
}

static void scan_after_call(struct record *r) {
    char is_open[SCAN_LIMIT];
    if (!high_fds.is_scanning)
        return;
    scan_fds(is_open);
    high_fds.held_count = 0;
    for (int fd = LOW_FDS; fd < SCAN_LIMIT; fd++) {
        high_fds.held[fd] = is_open[fd] && (high_fds.held[fd] || !high_fds.open_before[fd]);
        if (high_fds.held[fd] && high_fds.held_count++ < MAX_REPORTED_FDS)
            count_held(r, fd);
    }
}

/* Notes whether a low descriptor is the caller's. */
static void set_own(int fd, int is_own) {
    if (fd >= 0 && fd < LOW_FDS)
        own_fds = is_own ? own_fds | 1u << fd : own_fds & ~(1u << fd);
}

/* Notes in `r` how many descriptors the libc holds, whether it has closed one of the caller's, and
 * whether it has printed anything. */
static void check_descriptors(struct record *r) {
    uint32_t open_fds = poll_low_fds();
    if (own_fds & ~open_fds)
        r->flaws |= FLAW_CLOSED_DESCRIPTOR;
    for (int i = 0; i < STREAM_COUNT; i++)
        if (streams[i].file && streams[i].fd < LOW_FDS && !(open_fds >> streams[i].fd & 1))
            streams[i].file = 0;
    own_fds &= open_fds;
    for (int fd = 0; fd < LOW_FDS; fd++)
        if ((open_fds & ~own_fds) >> fd & 1)
            count_held(r, fd);
    scan_after_call(r);
    if (has_output) {
        r->flaws |= FLAW_WROTE_OUTPUT;
        discard_output();
    }
}

static void close_stream(int index) {
    if (streams[index].file) {
        fclose(streams[index].file);
        set_own(streams[index].fd, 0);
    }
    if (streams[index].writer > 0) {
        kill(streams[index].writer, SIGKILL);
        waitpid(streams[index].writer, 0, 0);
    }
    streams[index].file = 0;
    streams[index].writer = 0;
}

static void rewind_stream(const struct op *op) {
    if (streams[op->stream].file)
        rewind(streams[op->stream].file);
}

/* Makes `fd` the stream at `index`, or returns -1. It is moved off descriptors 0 to 2, which a
 * login may close or replace. */
static int adopt_stream(int index, int fd, const char *mode) {
    if (fd >= 0 && fd < 3) {
        int standard_fd = fd;
        fd = fcntl(standard_fd, F_DUPFD, 3);
        close(standard_fd);
    }
    if (fd < 0)
        return -1;
    streams[index].file = fdopen(fd, mode);
    if (!streams[index].file)
        return -1;
    streams[index].fd = fd;
    set_own(fd, 1);
    return 0;
}

/* Adds to the blob what has been written to the output stream since the last time. */
static void take_written(struct caller *c) {
    enum { BLOCK = 65536 };
    ssize_t count;
    if (reported_output < 0 || !streams[OUTPUT_STREAM].file)
        return;
    fflush(streams[OUTPUT_STREAM].file);
    /* A short read of a regular file has reached its end. */
    do {
        count = pread(streams[OUTPUT_STREAM].fd, extend(&c->blob, BLOCK), BLOCK, reported_output);
        if (count < 0)
            count = 0;
        c->blob.length -= BLOCK - count;
        reported_output += count;
    } while (count == BLOCK);
}

/* Whether the stream's position is after something other than a newline, with more to come. */
static int is_mid_line(int stream) {
    char last_and_next[2];
    long position = streams[stream].file ? ftell(streams[stream].file) : 0;
    return position > 0 && pread(streams[stream].fd, last_and_next, 2, position - 1) == 2 &&
           last_and_next[0] != '\n';
}
