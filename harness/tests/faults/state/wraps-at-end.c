/* end-stays-end in sequences/past */
/* getgrent starts again after the end. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getgrent") && !c->result) behind("setgrent");
}
