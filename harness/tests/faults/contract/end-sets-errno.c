/* end-keeps-errno in basics/one */
/* getpwent sets errno to ENOENT at the end. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getpwent") && !c->result) errno = ENOENT;
}
