/* error-reported in faults/getpwnam_r */
/* getpwnam_r reports a miss for any failure. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getpwnam_r") && failed(c)) miss(c);
}
