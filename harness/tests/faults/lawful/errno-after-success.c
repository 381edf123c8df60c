/* errno-only-on-error in basics/one */
/* A lookup that succeeds leaves ENOTTY in errno. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (LOOKUP(c) && c->result) errno = ENOTTY;
}
