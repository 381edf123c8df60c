/* error-number-returned in buffers/small-passwd */
/* getpwnam_r returns -1 and sets errno to ERANGE. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getpwnam_r") && c->status == ERANGE) c->status = -1;
}
