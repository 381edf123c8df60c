/* no-null-field in members/few */
/* A group with no members has no array. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (GR(c) && !GR(c)->gr_mem[0]) GR(c)->gr_mem = NULL;
}
