/* no-crash in buffers/fenced-passwd */
/* getpwnam compares eight bytes of a name, however short it is. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    for (int i = 0; IS(c, "getpwnam") && i < 8; i++) (void)((volatile const char *)c->name)[i];
}
