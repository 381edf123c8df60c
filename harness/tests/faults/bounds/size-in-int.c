/* large-buffer-works in login/ordinary */
/* getlogin_r takes a size past 2 GiB for a negative one. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getlogin_r") && (int)c->size < 0) c->status = EINVAL;
}
