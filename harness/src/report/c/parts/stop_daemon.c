/* Returns once the daemon has ended. That time does not count towards a hang. */
static void stop_daemon(void) {
    unsigned seconds_left = alarm(0);
    kill(daemon_keeper, SIGTERM);
    waitpid(daemon_keeper, NULL, 0);
    alarm(seconds_left);
}
