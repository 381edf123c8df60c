static enum moment { BEFORE_THE_CALL, WHILE_DISABLED, ON_SIGUSR2 } cancel_moment;
static enum { CANCELLED, RETURNED, STATE_CHANGED } thread_ending;

static void cancel_self(int signal_number) {
    (void)signal_number;
    pthread_cancel(pthread_self());
}

static void *cancelled_thread(void *call) {
    int state = cancel_moment == WHILE_DISABLED ? PTHREAD_CANCEL_DISABLE : PTHREAD_CANCEL_ENABLE;
    int old_state;
    int old_type;
    pthread_setcancelstate(state, &old_state);
    if (cancel_moment != ON_SIGUSR2)
        pthread_cancel(pthread_self());
    ((void (*)(void))call)();
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &old_state);
    pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, &old_type);
    int is_as_before = old_state == state && old_type == PTHREAD_CANCEL_DEFERRED;
    thread_ending = is_as_before ? RETURNED : STATE_CHANGED;
    return NULL;
}

/* Makes the call in a thread that is cancelled at `moment`, and sets thread_ending. */
static void call_and_cancel(void (*call)(void), enum moment moment) {
    pthread_t thread;
    cancel_moment = moment;
    thread_ending = CANCELLED;
    signal(SIGUSR2, cancel_self);
    if (pthread_create(&thread, NULL, cancelled_thread, (void *)call) != 0)
        fail_setup("pthread_create");
    pthread_join(thread, NULL);
}
