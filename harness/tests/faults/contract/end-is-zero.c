/* end-returns-enoent in basics/one */
/* getgrent_r returns 0 at the end. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getgrent_r") && c->status == ENOENT) c->status = 0;
}
