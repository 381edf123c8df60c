/* login-name-right in login/name-bytes, data */
/* getlogin cuts a name at @. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getlogin") && c->result) *strchrnul(c->result, '@') = 0;
}
