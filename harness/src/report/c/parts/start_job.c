/* What one thread does. */
struct job {
    void *(*work)(void *);
    pthread_t thread;
};

static void start_job(struct job *job, void *(*start)(void *), void *argument) {
    if (pthread_create(&job->thread, NULL, start, argument) != 0)
        fail_setup("pthread_create");
}
