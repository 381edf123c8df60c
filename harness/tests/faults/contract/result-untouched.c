/* result-pointer-set in basics/miss */
/* getpwuid_r leaves *result alone on a miss. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    c->leave_result = IS(c, "getpwuid_r") && !c->result;
}
