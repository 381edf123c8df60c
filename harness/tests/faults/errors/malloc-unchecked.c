/* no-crash in memory/streams-passwd */
/* fgetpwent_r does not check whether allocating its line buffer failed. */
#include "../fault.h"

static void fault(struct call *c) {
    if (IS(c, "fgetpwent_r")) {
        char *volatile line = malloc(200);
        *(volatile char *)line = 0;
        free(line), errno = c->errno_before;
    }
    real(c);
}
