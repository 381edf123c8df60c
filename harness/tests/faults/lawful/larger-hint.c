/* size-hint-unlimited in basics/sysconf */
/* The size hint is 16384. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (c->shape == SYSCONF && c->id == _SC_GETPW_R_SIZE_MAX) c->status = 16384;
}
