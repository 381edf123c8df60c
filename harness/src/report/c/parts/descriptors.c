/* How many descriptors are open without any of these flags. For a closed one all bits are set. */
static int descriptors(int flags) {
    int count = 0;
    for (int fd = 0; fd < 1024; fd++) count += !(fcntl(fd, F_GETFD) & (flags | ~FD_CLOEXEC));
    return count;
}
