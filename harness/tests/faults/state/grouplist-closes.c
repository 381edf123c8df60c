/* lookup-keeps-position in sequences/calls-inside */
/* getgrouplist closes the enumeration. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (c->shape == LIST) behind("endgrent");
}
