/* Gives this process a network of its own, which has only the loopback interface. */
static void isolate_network(void) {
    struct ifreq loopback = {.ifr_name = "lo", .ifr_flags = IFF_UP};
    if (unshare(CLONE_NEWNET | CLONE_NEWIPC) != 0)
        fail_setup("unshare");
    int fd = socket(AF_UNIX, SOCK_DGRAM, 0);
    if (ioctl(fd, SIOCSIFFLAGS, &loopback) != 0)
        fail_setup("lo");
    close(fd);
}
