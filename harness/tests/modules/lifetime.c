/* The module of module.c, with a getpwuid_r that keeps state as the client of a daemon does: a
 * descriptor for each thread, which a destructor closes. -DFAULT=name gives it one fault. */
#define _nss_test_getpwuid_r stateless_getpwuid_r
#include "module.c"
#undef _nss_test_getpwuid_r

#include <fcntl.h>
#include <pthread.h>
#include <sys/stat.h>
#include <unistd.h>

enum fault {
    none,
    aborts_at_exit,
    aborts_after_destructor,
    no_destructor,
    closes_reused_descriptor,
    fails_in_child,
};
#ifndef FAULT
#define FAULT none
#endif

static pthread_key_t key;
static pid_t first_process;
static int has_exited;
static __thread int connection = -1;
static __thread int is_destroyed;

/* Whether the descriptor still is what this module opened. */
static int is_connected(void) {
    struct stat status;
    return fstat(connection, &status) == 0 && S_ISCHR(status.st_mode);
}

static void destroy_thread_state(void *unused) {
    (void)unused;
    if (is_connected()) close(connection);
    connection = -1, is_destroyed = 1;
}

static void note_exit(void) { has_exited = 1; }

static void start_once(void) {
    pthread_key_create(&key, FAULT == no_destructor ? NULL : destroy_thread_state);
    first_process = getpid();
    atexit(note_exit);
}

enum nss_status _nss_test_getpwuid_r(uint32_t uid, struct passwd *entry, char *buffer, size_t size,
                                     int *errnop) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, start_once);
    if (FAULT == aborts_at_exit && has_exited) abort();
    if (FAULT == aborts_after_destructor && is_destroyed) abort();
    if (FAULT == fails_in_child && getpid() != first_process)
        return fail(NSS_STATUS_NOTFOUND, ENOENT, errnop);
    if (!is_connected()) {
        if (FAULT == closes_reused_descriptor && connection >= 0) close(connection);
        connection = open("/dev/null", O_RDWR | O_CLOEXEC);
        pthread_setspecific(key, &key);
    }
    return stateless_getpwuid_r(uid, entry, buffer, size, errnop);
}
