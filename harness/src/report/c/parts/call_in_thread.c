static int thread_result;

static void *thread_with_call(void *call) {
    thread_result = ((int (*)(void))call)();
    return NULL;
}

/* Makes the call in a new thread, waits for that to end, and returns what the call returned. */
static int call_in_thread(int (*call)(void)) {
    pthread_t thread;
    if (pthread_create(&thread, NULL, thread_with_call, (void *)call) != 0)
        fail_setup("pthread_create");
    pthread_join(thread, NULL);
    return thread_result;
}
