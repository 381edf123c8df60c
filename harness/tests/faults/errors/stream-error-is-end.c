/* error-reported in faults/fgetgrent_r */
/* fgetgrent_r reports the end for a read error. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "fgetgrent_r") && failed(c)) miss(c);
}
