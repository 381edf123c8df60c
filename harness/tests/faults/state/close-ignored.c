/* end-closes in sequences/rewind */
/* endpwent only rewinds. */
#include "../fault.h"

static void fault(struct call *c) {
    if (IS(c, "endpwent")) c->function = "setpwent";
    real(c);
}
