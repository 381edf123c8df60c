/* recovers-after-error in faults/getpwuid */
/* After one failure getpwuid finds nothing again. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    static int broken;
    if (IS(c, "getpwuid") && broken) miss(c);
    broken |= IS(c, "getpwuid") && failed(c);
}
