/* pipe-readable in streams/pipe-passwd */
/* fgetpwent_r refuses a pipe. */
#include "../fault.h"

static void fault(struct call *c) {
    if (IS(c, "fgetpwent_r") && ftell(c->file) < 0)
        fail(c, ESPIPE);
    else
        real(c);
}
