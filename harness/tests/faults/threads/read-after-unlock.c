/* thread-safe in threads/getgrgid_r */
/* getgrgid_r passes its key through a static under a lock, but reads it just after unlocking. */
#include "../fault.h"
#include <pthread.h>

static void fault(struct call *c) {
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    static volatile unsigned key;
    if (IS(c, "getgrgid_r")) {
        pthread_mutex_lock(&lock), key = c->id, pthread_mutex_unlock(&lock);
        c->id = key;
    }
    real(c);
}
