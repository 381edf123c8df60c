/* miss-returns-zero in basics/miss */
/* getgrgid_r reports a miss as ENOENT. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getgrgid_r") && !c->result && !c->status) c->status = ENOENT;
}
