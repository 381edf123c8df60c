/* Replaces each descriptor that the libc holds with a socket, as a program does that closes all
 * descriptors and opens its own. Detects a later call that reads, writes or closes the socket. */

/* The socket starts with this many unread bytes. A lower count shows that the libc has read from
 * it. A descriptor with a different count from the socket's no longer refers to the socket. */
enum { WAITING_BYTES = 23 };

static struct {
    char is_reused[SCAN_LIMIT];
    int has_socket;
    /* How many bytes waited at the socket, and at its peer, after the last call. */
    int waiting, waiting_at_peer;
} reused;

/* Returns -1 if the descriptor is closed, or has no such count. */
static int bytes_waiting(int fd) {
    int count = 0;
    return ioctl(fd, FIONREAD, &count) ? -1 : count;
}

/* Opens the socket at its reserved numbers, or returns nonzero. It does not block, so a read of it
 * cannot hang. This is a raw system call, so that the libc need not have sockets. */
static int open_socket(void) {
#if HAVE_kernel
    enum { UNIX_FAMILY = 1, STREAM_TYPE = 1 };
    static const char waiting[WAITING_BYTES];
    int ends[2];
    if (kernel(NR(socketpair), (long)UNIX_FAMILY, (long)STREAM_TYPE, 0L, ends) ||
        dup2(ends[0], FD_SOCKET) < 0 || dup2(ends[1], FD_SOCKET_PEER) < 0)
        return -1;
    close(ends[0]);
    close(ends[1]);
    fcntl(FD_SOCKET, F_SETFL, O_NONBLOCK);
    reused.has_socket = 1;
    reused.waiting = write_all(FD_SOCKET_PEER, waiting, sizeof waiting);
    return 0;
#else
    errno = ENOSYS;
    return -1;
#endif
}

/* Closes each descriptor that the libc holds, and puts a copy of the socket in its place. Returns
 * nonzero, with errno set, on failure. */
static int close_all(void) {
    uint32_t low_held = poll_low_fds() & ~own_fds;
    for (int fd = 0; fd < SCAN_LIMIT; fd++) {
        if (fd < LOW_FDS ? !(low_held >> fd & 1) : !high_fds.held[fd])
            continue;
        if ((!reused.has_socket && open_socket()) || dup2(FD_SOCKET, fd) < 0)
            return -1;
        fcntl(fd, F_SETFD, FD_CLOEXEC);
        reused.is_reused[fd] = 1;
        high_fds.held[fd] = 0;
        set_own(fd, 1);
    }
    high_fds.called = 0;
    return 0;
}

/* Notes in `r` what the last call did to the socket. */
static void check_reused(struct record *r) {
    if (!reused.has_socket)
        return;
    int waiting = bytes_waiting(FD_SOCKET), waiting_at_peer = bytes_waiting(FD_SOCKET_PEER);
    if (waiting != reused.waiting || waiting_at_peer != reused.waiting_at_peer)
        r->flaws |= FLAW_USED_DESCRIPTOR;
    reused.waiting = waiting;
    reused.waiting_at_peer = waiting_at_peer;
    for (int fd = 0; fd < SCAN_LIMIT; fd++) {
        if (reused.is_reused[fd] && bytes_waiting(fd) != waiting) {
            r->flaws |= FLAW_CLOSED_DESCRIPTOR;
            reused.is_reused[fd] = 0;
            set_own(fd, 0);
        }
    }
}
