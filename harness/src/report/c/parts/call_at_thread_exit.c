static pthread_key_t exit_key;
static int destructor_rounds;
static int destructor_result;

/* Waits for the second round of destructors, so that the library's own have run. */
static void destructor_with_call(void *call) {
    if (destructor_rounds++ == 0)
        pthread_setspecific(exit_key, call);
    else
        destructor_result = ((int (*)(void))call)();
}

static void *thread_with_destructor(void *call) {
    ((int (*)(void))call)();
    pthread_setspecific(exit_key, call);
    return NULL;
}

/* Makes the call in a new thread, and again as that ends. Returns what it returned then. */
static int call_at_thread_exit(int (*call)(void)) {
    pthread_t thread;
    destructor_rounds = 0;
    if (pthread_key_create(&exit_key, destructor_with_call) != 0 ||
        pthread_create(&thread, NULL, thread_with_destructor, (void *)call) != 0)
        fail_setup("pthread_create");
    pthread_join(thread, NULL);
    pthread_key_delete(exit_key);
    return destructor_result;
}
