/* entry-found in process/thread-exit */
/* Once a thread's destructor has run, lookups in that thread find nothing. */
#include "../fault.h"
#include <pthread.h>

static pthread_key_t key;
static pthread_once_t once = PTHREAD_ONCE_INIT;
static __thread int is_destroyed;

static void destroy(void *value) { is_destroyed = value != NULL; }

static void make_key(void) { pthread_key_create(&key, destroy); }

static void fault(struct call *c) {
    real(c);
    if (!FOUND(c) || !LOOKUP(c)) return;
    if (is_destroyed)
        miss(c);
    else
        pthread_once(&once, make_key), pthread_setspecific(key, &key);
}
