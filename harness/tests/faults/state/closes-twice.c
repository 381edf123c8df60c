/* descriptors-respected in sequences/close-twice */
/* endpwent closes its old descriptor again. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "endpwent")) close(3), errno = c->errno_before;
}
