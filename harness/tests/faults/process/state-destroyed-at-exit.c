/* no-crash in process/at-exit */
/* The first lookup registers an atexit handler that destroys what later lookups need. */
#include "../fault.h"

static enum { UNUSED, ALIVE, DESTROYED } state;

static void destroy(void) { state = DESTROYED; }

static void fault(struct call *c) {
    if (LOOKUP(c) && state == DESTROYED) abort();
    if (LOOKUP(c) && state == UNUSED) state = ALIVE, atexit(destroy), errno = c->errno_before;
    real(c);
}
