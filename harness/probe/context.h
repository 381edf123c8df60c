/* Makes a call in a new thread, in a thread's destructor or in a child process. */

/* The arguments of perform_here. */
struct pending_call {
    struct caller *caller;
    const struct op *op;
    struct bytes *out;
    int destructor_has_waited;
};

static void make_pending_call(struct pending_call *call) {
    perform_here(call->caller, call->op, call->out);
    /* The library's destructors are still to run, and may hang. */
    shared->timeout_ticks = call->op->timeout_ticks;
}

/* HAVE_cancel also stands for pthread_key_create, which has no feature test of its own. */
#if HAVE_cancel
static pthread_key_t exit_key;

/* The order of destructors is not fixed. This one sets its value again and so waits for a second
 * round, by which time the library's own have run. */
static void destruct(void *argument) {
    struct pending_call *call = argument;
    if (call->destructor_has_waited++)
        make_pending_call(call);
    else
        pthread_setspecific(exit_key, call);
}

static void *new_thread_main(void *argument) {
    static struct bytes unreported;
    struct pending_call *call = argument;
    struct caller *c = call->caller;
    int commits_each_call = c->commits_each_call;
    if (call->op->condition == CONDITION_NEW_THREAD) {
        make_pending_call(call);
        return 0;
    }
    /* Only the call in the destructor is reported. */
    c->commits_each_call = 0;
    c->is_thread = 1;
    unreported.length = 0;
    perform_here(c, call->op, &unreported);
    c->commits_each_call = commits_each_call;
    c->is_thread = 0;
    pthread_setspecific(exit_key, call);
    return 0;
}

/* Returns 0 if no thread can be started. */
static int run_in_new_thread(struct pending_call *call) {
    static int has_key;
    pthread_t thread;
    pthread_attr_t attributes;
    if (!has_key) {
        /* A thread library may open descriptors on its first use, and those are not the call's. */
        warm_up_threads();
        has_key = !pthread_key_create(&exit_key, destruct);
    }
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, THREAD_STACK_SIZE);
    if (!has_key || pthread_create(&thread, &attributes, new_thread_main, call))
        return 0;
    pthread_join(thread, 0);
    return 1;
}
#else
static int run_in_new_thread(struct pending_call *call) {
    (void)call;
    return 0;
}
#endif

/* Makes the call in a child process. If the child dies, this process dies in the same way, so that
 * the watchdog reports it. Returns 0 if fork fails. */
static int run_in_child(struct pending_call *call) {
    /* The exit status of a child whose call has returned. A libc is unlikely to exit with it. */
    enum { CHILD_IS_DONE = 117 };
    int status = 0;
    pid_t pid = fork();
    if (pid < 0)
        return 0;
    if (!pid) {
        make_pending_call(call);
        _exit(CHILD_IS_DONE);
    }
    while (waitpid(pid, &status, 0) < 0 && errno == EINTR)
        continue;
    if (WIFSIGNALED(status)) {
        signal(WTERMSIG(status), SIG_DFL);
        kill(getpid(), WTERMSIG(status));
    }
    if (WEXITSTATUS(status) != CHILD_IS_DONE)
        _exit(WEXITSTATUS(status));
    return 1;
}

/* Makes the call in its context, with its retries and repeats, and adds a record for each to `out`.
 * For a call at exit, answer_request has called exit already. */
static void perform(struct caller *c, const struct op *op, struct bytes *out) {
    struct pending_call call = {c, op, out, 0};
    int has_run;
    if (op->condition == CONDITION_NEW_THREAD || op->condition == CONDITION_THREAD_EXIT) {
        has_run = run_in_new_thread(&call);
    } else if (op->condition == CONDITION_CHILD) {
        has_run = run_in_child(&call);
    } else {
        perform_here(c, op, out);
        return;
    }
    /* A static result may belong to the thread that has ended. */
    memset(static_results, 0, sizeof static_results);
    c->last_result = 0;
    if (!has_run)
        add_record(out, &(struct record){.op = op->index, .status = STATUS_SKIPPED}, 0);
}
