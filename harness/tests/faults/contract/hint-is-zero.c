/* size-hint-valid in basics/sysconf */
/* The size hint for groups is 0. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (c->shape == SYSCONF && c->id == _SC_GETGR_R_SIZE_MAX) c->status = 0;
}
