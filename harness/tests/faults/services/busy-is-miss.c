/* nsswitch-followed in services/failures */
/* A lookup whose last service is busy says that there is no such entry. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getgrnam_r") && c->status == EBUSY) miss(c);
}
