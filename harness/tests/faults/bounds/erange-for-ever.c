/* erange-ends in members/hundreds, data */
/* No buffer is enough for a group of more than 255 members. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (GR(c) && c->reentrant && members(GR(c)) > 255) fail(c, ERANGE);
}
