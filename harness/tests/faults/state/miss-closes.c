/* lookup-keeps-position in sequences/failures-inside */
/* A miss of getgrgid_r closes the enumeration. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getgrgid_r") && !c->result && !c->status) behind("endgrent");
}
