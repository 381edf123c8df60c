/* thread-safe in threads/refusals-group */
/* getgrnam_r passes its status through a static. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    static volatile long status;
    if (IS(c, "getgrnam_r")) status = c->status, c->status = status;
}
