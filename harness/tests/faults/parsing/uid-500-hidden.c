/* entry-found in ids/conventional, data */
/* getpwuid misses the first uid of an old convention. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getpwuid") && c->result && c->id == 500) miss(c);
}
