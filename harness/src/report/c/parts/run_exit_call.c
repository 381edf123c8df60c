/* The call to make once main has returned. It returns 0 if its outcome is right. */
static int (*exit_call)(void);

static void run_exit_call(void) {
    if (exit_call && exit_call() != 0) {
        fflush(stdout);
        _exit(1);
    }
}
