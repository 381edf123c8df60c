/* earlier-calls-harmless in sequences/large-then */
/* After a group of 300 members, getgrnam leaves one of them in a later answer. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    static char *stale[] = {"m1", NULL};
    static int large;
    if (!GR(c) || c->reentrant) return;
    if (large && !members(GR(c))) GR(c)->gr_mem = stale;
    large |= members(GR(c)) >= 300;
}
