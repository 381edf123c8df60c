/* grouplist-order in basics/three */
/* getgrouplist puts the base group last. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    gid_t *gids = (gid_t *)c->buffer;
    if (c->shape == LIST && c->status > 1)
        gids[0] = gids[c->status - 1], gids[c->status - 1] = c->id;
}
