/* Returns in a child process. The parent reports how the child ends, so that a crash or a hang
 * counts as a wrong answer. The child exits with `right_status` if all is well. */
static void continue_in_child(int right_status) {
    int ending = 0;
    pid_t child = fork();
    if (child == 0)
        return;
    if (child < 0 || wait(&ending) < 0)
        fail_setup("fork");
    if (!WIFEXITED(ending)) {
        printf("expected a return, got signal %d\n", WTERMSIG(ending));
        exit(1);
    }
    int status = WEXITSTATUS(ending);
    if (status == right_status)
        exit(0);
    if (status == 1 || status == 2)
        exit(status);
    printf("expected a return, got exit status %d\n", status);
    exit(1);
}
