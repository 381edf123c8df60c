/* login-failure-sets-errno in login/no-terminal */
/* getlogin fails without setting errno. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getlogin") && !c->result) errno = c->errno_before;
}
