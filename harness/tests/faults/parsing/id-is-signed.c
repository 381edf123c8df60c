/* id-exact in ids/32-bit, data */
/* A gid past 2^31 is clamped. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (PW(c) && PW(c)->pw_gid > INT32_MAX) PW(c)->pw_gid = INT32_MAX;
}
