/* entry-found in ids/16-bit, data */
/* getgrgid takes 65535 for -1. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getgrgid") && c->id == 65535) miss(c);
}
