/* The first process of the daemon's PID namespace. When it ends, so do all the others. */
static pid_t daemon_keeper;

/* Runs the daemon until SIGTERM comes, which it does when this program ends. */
static void keep_daemon(const sigset_t *term, const sigset_t *usual_mask) {
    static const char nsswitch[] = "passwd: files\ngroup: files\nhosts: files\n";
    prctl(PR_SET_PDEATHSIG, SIGTERM);
    mount("", "/proc", "proc", 0, NULL);
    write_file("/run/daemon-nsswitch.conf", nsswitch, strlen(nsswitch));
    mount("/run/daemon-nsswitch.conf", "/etc/nsswitch.conf", "", MS_BIND, NULL);
    if (syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0) == 0) {
        sigprocmask(SIG_SETMASK, usual_mask, NULL);
        dup2(STDERR_FILENO, STDOUT_FILENO);
        execl("/bin/sh", "sh", "-c", DAEMON_COMMAND, (char *)NULL);
        _exit(127);
    }
    while (sigwaitinfo(term, NULL) < 0)
        continue;
    /* In this namespace, -1 stands for the daemon's processes alone. They get 3 seconds. */
    if (getpid() == 1)
        kill(-1, SIGTERM);
    for (int waited = 0; waited < 300 && waitpid(-1, NULL, WNOHANG) >= 0; waited++)
        usleep(10 * 1000);
    _exit(0);
}

/* Starts the daemon. This avoids fork(), which would run the module's fork handlers. */
static void start_daemon(void) {
    sigset_t term;
    sigset_t usual_mask;
    sigemptyset(&term);
    sigaddset(&term, SIGTERM);
    sigprocmask(SIG_BLOCK, &term, &usual_mask);
    daemon_keeper = syscall(SYS_clone, CLONE_NEWPID | CLONE_NEWNS | SIGCHLD, 0, 0, 0, 0);
    if (daemon_keeper < 0)
        fail_setup("clone");
    if (daemon_keeper == 0)
        keep_daemon(&term, &usual_mask);
    sigprocmask(SIG_SETMASK, &usual_mask, NULL);
}
