/* put-writes-line in put/round */
/* putpwent returns a byte count. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "putpwent") && !c->status) c->status = 20;
}
