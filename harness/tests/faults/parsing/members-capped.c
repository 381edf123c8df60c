/* members-exact in members/thousands, data */
/* A group has at most 1000 members. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (GR(c) && members(GR(c)) > 1000) GR(c)->gr_mem[1000] = NULL;
}
