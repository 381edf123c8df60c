/* Runs each job in a thread of its own, and waits for them all. */
static void run_threads(struct job *jobs, int count) {
    for (int i = 0; i < count; i++)
        start_job(&jobs[i], jobs[i].work, NULL);
    for (int i = 0; i < count; i++)
        pthread_join(jobs[i].thread, NULL);
}
