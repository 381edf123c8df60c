/* login-has-basis in login/no-terminal */
/* getlogin falls back on root. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getlogin") && !c->result) c->result = "root";
}
