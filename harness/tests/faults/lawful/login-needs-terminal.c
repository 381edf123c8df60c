/* login-falls-back in login/loginuid-alone */
/* getlogin does not use the loginuid without a terminal. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getlogin") && c->result && !isatty(0) && !isatty(1) && !isatty(2)) c->result = NULL;
}
