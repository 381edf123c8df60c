/* login-found in login/terminal-on-0 */
/* getlogin fails unless descriptor 2 is a terminal. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getlogin") && !isatty(2)) c->result = NULL;
}
