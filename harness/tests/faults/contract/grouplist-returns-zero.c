/* grouplist-count in basics/one */
/* getgrouplist returns 0 for success. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (c->shape == LIST && c->status > 0) c->status = 0;
}
