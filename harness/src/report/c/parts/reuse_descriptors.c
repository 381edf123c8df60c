/* The two ends of a socket that has WAITING_BYTES to read, and the numbers that copies of it took.
 */
enum { WAITING_BYTES = 23, NUMBERS_TRIED = 1024 };
static int own_socket[2];
static char is_reused[NUMBERS_TRIED];

/* Closes every descriptor above standard error, and puts the socket in its place. */
static void reuse_descriptors(void) {
    static const char waiting[WAITING_BYTES];
    for (int fd = STDERR_FILENO + 1; fd < NUMBERS_TRIED; fd++)
        is_reused[fd] = fcntl(fd, F_GETFD) >= 0;
    if (socketpair(AF_UNIX, SOCK_STREAM, 0, own_socket) != 0 ||
        fcntl(own_socket[0], F_SETFL, O_NONBLOCK) != 0 ||
        write(own_socket[1], waiting, sizeof waiting) < 0)
        fail_setup("socketpair");
    for (int fd = 0; fd < NUMBERS_TRIED; fd++)
        if (is_reused[fd] && dup2(own_socket[0], fd) < 0)
            fail_setup("dup2");
}
