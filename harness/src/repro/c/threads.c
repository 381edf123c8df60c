struct job {
    unsigned (*work)(void);
    unsigned result;
    pthread_t thread;
};
static volatile int go;

static void *start(void *argument) {
    struct job *job = argument;
    while (!go) continue;
    job->result = job->work();
    return NULL;
}

/* Runs the jobs at once, and adds up their results. */
static unsigned together(struct job *jobs, int count) {
    unsigned sum = go = 0;
    for (int i = 0; i < count; i++)
        need(!pthread_create(&jobs[i].thread, NULL, start, &jobs[i]), "pthread_create");
    go = 1;
    for (int i = 0; i < count; i++) pthread_join(jobs[i].thread, NULL), sum += jobs[i].result;
    return sum;
}
