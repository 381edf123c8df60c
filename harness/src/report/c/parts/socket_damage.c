static int bytes_waiting(int fd) {
    int count = 0;
    return ioctl(fd, FIONREAD, &count) == 0 ? count : -1;
}

/* Says what has happened to the socket since reuse_descriptors, or returns NULL. */
static const char *socket_damage(void) {
    if (bytes_waiting(own_socket[0]) != WAITING_BYTES)
        return "a read from it";
    if (bytes_waiting(own_socket[1]) != 0)
        return "a write to it";
    for (int fd = 0; fd < NUMBERS_TRIED; fd++)
        if (is_reused[fd] && bytes_waiting(fd) != WAITING_BYTES)
            return "its descriptor closed";
    return NULL;
}
