/* Makes the call in a child process. Returns 0 if the call did. */
static int call_in_child(int (*call)(void)) {
    enum { HANG_LIMIT_SECONDS = 3, CALL_RETURNED_0 = 77 };
    int ending = 0;
    pid_t child = fork();
    if (child == 0) {
        alarm(HANG_LIMIT_SECONDS);
        int result = call();
        fflush(stdout);
        _exit(result == 0 ? CALL_RETURNED_0 : 1);
    }
    if (child < 0 || waitpid(child, &ending, 0) < 0)
        fail_setup("fork");
    if (WIFSIGNALED(ending))
        printf("expected a return in the child, got signal %d\n", WTERMSIG(ending));
    return !WIFEXITED(ending) || WEXITSTATUS(ending) != CALL_RETURNED_0;
}
