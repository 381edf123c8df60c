/* erange-threshold in buffers/small-passwd */
/* An _r lookup needs a buffer of at least 512 bytes. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (c->reentrant && LOOKUP(c) && c->size < 512) fail(c, ERANGE);
}
