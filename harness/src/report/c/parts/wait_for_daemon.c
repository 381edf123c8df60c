/* Waits up to 30 seconds for the daemon to listen at `path`, if that is known, and then `seconds`
 * more for it to get ready. That time does not count towards a hang. */
static void wait_for_daemon(const char *path, unsigned seconds) {
    unsigned seconds_left = alarm(0);
    int fd = -1;
    for (int tries = 0; path && (fd = connect_to(path)) < 0; tries++) {
        if (tries == 3000)
            fail_setup(path);
        usleep(10 * 1000);
    }
    sleep(seconds);
    close(fd);
    alarm(seconds_left);
}
