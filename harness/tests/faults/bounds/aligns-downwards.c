/* writes-in-bounds in shipped/nss */
/* getgrnam_r aligns its buffer downwards. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getgrnam_r") && (uintptr_t)c->buffer % 8) c->buffer[-1] = 0;
}
