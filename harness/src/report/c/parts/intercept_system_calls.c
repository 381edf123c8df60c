/* What goes wrong with the staged files. Opens and reads count from 1, and 0 means none. */
static volatile struct fault {
    int failing_open;
    int failing_read;
    int failing_call; /* SYS_socket or SYS_connect, which then fails every time. */
    int error;        /* If this is 0, the failing read brings SIGUSR2 instead. */
    int longest_read; /* No read gives more bytes than this. */
    int opens_so_far;
    int reads_so_far;
} fault;
static volatile int real_uid = -1; /* What getuid returns, unless this is negative. */
static volatile int listener = -1;

/* The kernel's structs and numbers for seccomp user notification (Linux 5.5) are written out,
 * since not every libc comes with the kernel's headers. */
struct notification {
    uint64_t id;
    uint32_t thread;
    uint32_t flags;
    uint32_t call;
    uint32_t architecture;
    uint64_t instruction;
    uint64_t args[6];
};
struct response {
    uint64_t id;
    int64_t value;
    int32_t error;
    int32_t let_through;
};

static int is_staged(const char *path) {
    const char *slash = strrchr(path, '/');
    const char *name = slash ? slash + 1 : path;
#ifdef IS_STAGED
    return IS_STAGED(name);
#else
    return strcmp(name, "passwd") == 0 || strcmp(name, "group") == 0 || strcmp(name, "utmp") == 0 ||
           strcmp(name, "loginuid") == 0 || strstr(name, "(deleted)");
#endif
}

static void answer_open(const struct notification *held, struct response *response) {
    uintptr_t path = held->call == SYS_openat ? held->args[1] : held->args[0];
    if (!is_staged((const char *)path))
        return;
    fault.opens_so_far++;
    if (fault.opens_so_far == fault.failing_open) {
        response->error = -fault.error;
        response->let_through = 0;
    }
}

/* Makes a read, readv or pread in the caller's place, of at most fault.longest_read bytes. */
static ssize_t read_short(const struct notification *held) {
    int fd = held->args[0];
    struct iovec piece = {.iov_base = (void *)(uintptr_t)held->args[1], .iov_len = held->args[2]};
    if (held->call == SYS_readv) {
        const struct iovec *pieces = piece.iov_base;
        piece = pieces[0].iov_len > 0 ? pieces[0] : pieces[1];
    }
    if (piece.iov_len > (size_t)fault.longest_read)
        piece.iov_len = fault.longest_read;
    if (held->call == SYS_pread64)
        return pread(fd, piece.iov_base, piece.iov_len, held->args[3]);
    return read(fd, piece.iov_base, piece.iov_len);
}

static void answer_read(const struct notification *held, struct response *response) {
    char link[64];
    char path[256] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", (int)held->args[0]);
    if (readlink(link, path, sizeof path - 1) <= 0 || !is_staged(path))
        return;
    fault.reads_so_far++;
    if (fault.reads_so_far == fault.failing_read && fault.error == 0) {
        syscall(SYS_tkill, held->thread, SIGUSR2);
    } else if (fault.reads_so_far == fault.failing_read) {
        response->error = -fault.error;
        response->let_through = 0;
    } else if (fault.longest_read > 0) {
        response->value = read_short(held);
        response->let_through = 0;
    }
}

/* Answers the system calls that the filter holds up. */
static void *supervise(void *unused) {
    /* These are SECCOMP_IOCTL_NOTIF_RECV and SECCOMP_IOCTL_NOTIF_SEND. */
    enum { RECEIVE = (int)0xc0502100, SEND = (int)0xc0182101 };
    enum { POLL_MICROSECONDS = 100 };
    while (listener < 0)
        usleep(POLL_MICROSECONDS);
    for (;;) {
        struct notification held = {0};
        if (ioctl(listener, RECEIVE, &held) != 0)
            continue;
        struct response response = {.id = held.id, .let_through = 1};
        if (held.call == SYS_read || held.call == SYS_readv || held.call == SYS_pread64) {
            answer_read(&held, &response);
        } else if (held.call == SYS_socket || held.call == SYS_connect) {
            response.let_through = (int)held.call != fault.failing_call;
            if (!response.let_through) {
                response.error = -fault.error;
                fclose(fopen("/etc/asked", "w")); /* The libc has tried to ask nscd. */
            }
        } else if (held.call != SYS_getuid) {
            answer_open(&held, &response);
        } else if (real_uid >= 0) {
            response.value = real_uid;
            response.let_through = 0;
        }
        ioctl(listener, SEND, &response);
    }
    return unused;
}

/* Hands the system calls in `filter`, of this thread and of later ones, to supervise(). */
static void intercept_system_calls(void) {
#ifndef SYS_open
#define SYS_open SYS_openat
#endif
    enum { LOAD_CALL_NUMBER = 0x20, JUMP_IF_EQUAL = 0x15, RETURN = 0x06 }; /* BPF opcodes */
    enum { ALLOW = 0x7fff0000, NOTIFY = 0x7fc00000 }; /* SECCOMP_RET_ALLOW and _USER_NOTIF */
    enum { NO_NEW_PRIVS = 38, SET_MODE_FILTER = 1, NEW_LISTENER = 8 }; /* For prctl and seccomp */
    /* Each jump skips to the last instruction. */
    struct {
        uint16_t code;
        uint8_t skip_if_true;
        uint8_t skip_if_false;
        uint32_t operand;
    } filter[] = {
        {.code = LOAD_CALL_NUMBER},
        {.code = JUMP_IF_EQUAL, .operand = SYS_socket, .skip_if_true = 8},
        {.code = JUMP_IF_EQUAL, .operand = SYS_connect, .skip_if_true = 7},
        {.code = JUMP_IF_EQUAL, .operand = SYS_pread64, .skip_if_true = 6},
        {.code = JUMP_IF_EQUAL, .operand = SYS_open, .skip_if_true = 5},
        {.code = JUMP_IF_EQUAL, .operand = SYS_openat, .skip_if_true = 4},
        {.code = JUMP_IF_EQUAL, .operand = SYS_read, .skip_if_true = 3},
        {.code = JUMP_IF_EQUAL, .operand = SYS_readv, .skip_if_true = 2},
        {.code = JUMP_IF_EQUAL, .operand = SYS_getuid, .skip_if_true = 1},
        {.code = RETURN, .operand = ALLOW},
        {.code = RETURN, .operand = NOTIFY},
    };
    struct {
        unsigned short length;
        void *filter;
    } program = {sizeof filter / sizeof *filter, filter};
    pthread_t supervisor;
    if (pthread_create(&supervisor, NULL, supervise, NULL) != 0)
        fail_setup("pthread_create");
    syscall(SYS_prctl, NO_NEW_PRIVS, 1L, 0L, 0L, 0L);
    listener = syscall(SYS_seccomp, SET_MODE_FILTER, NEW_LISTENER, &program);
    if (listener < 0)
        fail_setup("seccomp");
}
