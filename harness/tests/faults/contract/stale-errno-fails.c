/* entry-found in basics/stale-errno */
/* getpwuid_r mistakes an EINTR left in errno for a failure of its own. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getpwuid_r") && c->errno_before == EINTR) fail(c, EINTR);
}
