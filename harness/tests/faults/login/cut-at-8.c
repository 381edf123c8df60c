/* login-name-right in login/name-lengths, data */
/* getlogin_r gives only 8 bytes of a name. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getlogin_r") && !c->status && strlen(c->buffer) > 8) c->buffer[8] = 0;
}
