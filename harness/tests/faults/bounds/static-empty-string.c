/* storage-in-buffer in fields/empty, data */
/* An empty gecos points at a constant. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (PW(c) && c->reentrant && !*PW(c)->pw_gecos) PW(c)->pw_gecos = "";
}
