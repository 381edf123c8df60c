/* login-name-max in basics/sysconf */
/* LOGIN_NAME_MAX leaves no room for the terminator. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (c->shape == SYSCONF && (int)c->id == _SC_LOGIN_NAME_MAX) c->status = 8;
}
