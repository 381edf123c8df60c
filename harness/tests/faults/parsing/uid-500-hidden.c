/* entry-found in ids/conventional, data */
/* getpwuid misses uid 500, the first ordinary user's by an old convention. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getpwuid") && c->result && c->id == 500) miss(c);
}
