/* entry-found in ids/16-bit, data */
/* getgrgid treats gid 65535 as -1. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getgrgid") && c->id == 65535) miss(c);
}
