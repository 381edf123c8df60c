/* no-memory-growth in soak/unreadable */
/* getpwnam_r leaks its line when a read fails. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    static void *volatile lost;
    if (IS(c, "getpwnam_r") && failed(c)) lost = strdup("a line that was being read");
    (void)lost;
}
