/* entry-found in names/every-length, data */
/* getpwnam_r misses a name of 13 bytes. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getpwnam_r") && c->result && strlen(c->name) == 13) miss(c);
}
