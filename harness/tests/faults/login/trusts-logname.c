/* login-ignores-environment in login/logname-alone */
/* getlogin returns LOGNAME if it is set. */
#include "../fault.h"

static void fault(struct call *c) {
    if (IS(c, "getlogin") && getenv("LOGNAME"))
        c->result = getenv("LOGNAME");
    else
        real(c);
}
