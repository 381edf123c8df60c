/* error-number-kept in faults/getpwnam */
/* Every failure of getpwnam is EIO. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getpwnam") && failed(c)) errno = EIO;
}
