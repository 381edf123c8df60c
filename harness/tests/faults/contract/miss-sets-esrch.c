/* miss-keeps-errno in basics/miss */
/* getgrnam sets errno to ESRCH on a miss. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getgrnam") && !c->result && !errno) errno = ESRCH;
}
