/* Counts the open descriptors that have none of `skipped_flags`. */
static int count_descriptors(int skipped_flags) {
    enum { USUAL_DESCRIPTOR_LIMIT = 1024 };
    int count = 0;
    for (int fd = 0; fd < USUAL_DESCRIPTOR_LIMIT; fd++) {
        int flags = fcntl(fd, F_GETFD);
        if (flags >= 0 && !(flags & skipped_flags))
            count++;
    }
    return count;
}
