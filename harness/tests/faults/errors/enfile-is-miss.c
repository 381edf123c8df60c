/* error-reported in faults/getgrgid */
/* getgrgid reports a miss for ENFILE alone. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getgrgid") && failed(c) && errno == ENFILE) miss(c);
}
