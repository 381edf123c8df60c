/* grouplist-exact in members/in-33, data */
/* getgrouplist knows at most 32 groups. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (c->shape == LIST && *c->count > 32) c->status = c->size >= 32 ? 32 : -1, *c->count = 32;
}
