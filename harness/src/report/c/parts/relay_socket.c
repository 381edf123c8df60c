enum { NO_CUT = -1 };

/* How many more bytes the daemon gets to send before the relay hangs up. It is shared memory. */
static volatile long *bytes_until_cut;

/* Passes bytes both ways, until one side hangs up or the cut is made. */
static void relay_connection(int client, int server) {
    struct pollfd sides[2] = {{.fd = client, .events = POLLIN}, {.fd = server, .events = POLLIN}};
    char bytes[16384];
    while (poll(sides, 2, -1) > 0) {
        int is_reply = sides[1].revents != 0;
        long count = read(is_reply ? server : client, bytes, sizeof bytes);
        if (count <= 0 && !is_reply) {
            shutdown(server, SHUT_WR);
            sides[0].fd = -1;
            continue;
        }
        long passed = count;
        if (is_reply && count > 0 && *bytes_until_cut != NO_CUT) {
            passed = count < *bytes_until_cut ? count : *bytes_until_cut;
            *bytes_until_cut = passed < count ? NO_CUT : *bytes_until_cut - count;
        }
        if (count <= 0 || write(is_reply ? client : server, bytes, passed) < count)
            return;
    }
}

/* Moves the daemon's socket aside, and relays to it what connects to `path`. */
static void relay_socket(const char *path) {
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    strncpy(address.sun_path, path, sizeof address.sun_path - 1);
    const char *real_path = formatted("%s~", path);
    int listener = socket(AF_UNIX, SOCK_STREAM, 0);
    if (rename(path, real_path) != 0 ||
        bind(listener, (struct sockaddr *)&address, sizeof address) != 0 ||
        listen(listener, 16) != 0)
        fail_setup(path);
    if (!bytes_until_cut) {
        int flags = MAP_SHARED | MAP_ANONYMOUS;
        bytes_until_cut = mmap(NULL, sizeof(long), PROT_READ | PROT_WRITE, flags, -1, 0);
        *bytes_until_cut = NO_CUT;
    }
    if (fork() == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        for (;;) {
            int client = accept(listener, NULL, NULL);
            if (client < 0)
                _exit(1);
            if (fork() == 0) {
                prctl(PR_SET_PDEATHSIG, SIGKILL);
                int server = connect_to(real_path);
                if (server >= 0)
                    relay_connection(client, server);
                _exit(0);
            }
            close(client);
        }
    }
    close(listener);
}
