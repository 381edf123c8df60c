/* no-memory-growth in soak/getgrgid */
/* getgrgid_r leaks a few bytes on ERANGE. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    static void *volatile lost;
    if (IS(c, "getgrgid_r") && c->status == ERANGE) lost = malloc(16);
    (void)lost;
}
