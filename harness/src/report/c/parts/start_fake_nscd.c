/* Sends /etc/reply to a client that asks for what /etc/request holds, and creates /etc/asked. */
static void answer_nscd_client(int client) {
    enum { GETFDPW = 11, GETFDGR = 12 }; /* These requests for a shared map are declined. */
    enum { TYPE_OFFSET = 4, MAX_REQUEST = 1 << 14, MAX_REPLY = 1 << 20 };
    static char request[MAX_REQUEST];
    static char expected[MAX_REQUEST];
    static char reply[MAX_REPLY];
    ssize_t size = read(client, request, sizeof request);
    /* The type is a small 32-bit number, in either byte order. */
    int type = request[TYPE_OFFSET] | request[TYPE_OFFSET + 3];
    if (size <= 0 || type == GETFDPW || type == GETFDGR)
        return;
    write_file("/etc/asked", "", 0);
    int request_fd = open("/etc/request", O_RDONLY);
    int reply_fd = open("/etc/reply", O_RDONLY);
    if (read(request_fd, expected, sizeof expected) == size && memcmp(request, expected, size) == 0)
        send(client, reply, read(reply_fd, reply, sizeof reply), MSG_NOSIGNAL);
    close(request_fd);
    close(reply_fd);
}

/* Starts a child process that listens on nscd's socket, in this process's private /var/run. */
static void start_fake_nscd(void) {
    enum { BACKLOG = 8, LIFETIME_SECONDS = 10 };
    struct sockaddr_un address = {.sun_family = AF_UNIX, .sun_path = "/var/run/nscd/socket"};
    int server = socket(AF_UNIX, SOCK_STREAM, 0);
    if (mkdir("/var/run/nscd", 0755) != 0 || bind(server, (void *)&address, sizeof address) != 0 ||
        listen(server, BACKLOG) != 0)
        fail_setup("nscd");
    if (fork() != 0) {
        close(server);
        return;
    }
    close(STDOUT_FILENO);
    close(STDERR_FILENO);
    alarm(LIFETIME_SECONDS);
    for (;;) {
        int client = accept(server, NULL, NULL);
        if (client < 0)
            _exit(2);
        answer_nscd_client(client);
        close(client);
    }
}
