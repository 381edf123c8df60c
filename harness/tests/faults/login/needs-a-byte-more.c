/* login-size-exact in login/ordinary */
/* getlogin_r refuses a buffer of exactly the right size. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getlogin_r") && !c->status && strlen(c->buffer) + 1 == c->size) c->status = ERANGE;
}
