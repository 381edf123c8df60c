/* thread-safe in threads/getgrouplist */
/* getgrouplist collects into a static array. */
#include "../fault.h"

static void fault(struct call *c) {
    static gid_t shared[64];
    char *gids = c->buffer;
    int mine = c->shape == LIST && c->size <= 64;
    if (mine) c->buffer = memset(shared, 0, sizeof shared);
    real(c);
    if (mine && c->status > 0) memcpy(gids, shared, c->status * sizeof *shared);
}
