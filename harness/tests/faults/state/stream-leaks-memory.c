/* no-memory-growth in soak/streams */
/* fgetgrent leaks a copy of each name. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    static void *volatile lost;
    if (IS(c, "fgetgrent") && c->result) lost = strdup(GR(c)->gr_name);
    (void)lost;
}
