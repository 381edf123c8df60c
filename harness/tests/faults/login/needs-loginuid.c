/* login-found in login/terminal-on-0 */
/* getlogin fails where there is no loginuid. */
#include "../fault.h"

static void fault(struct call *c) {
real(c);
if (IS(c, "getlogin") && access("/proc/self/loginuid", F_OK)) c->result = NULL;
}
