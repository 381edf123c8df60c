/* rewind-restarts in sequences/rewind */
/* setgrent does nothing. */
#include "../fault.h"

static void fault(struct call *c) {
    if (!IS(c, "setgrent")) real(c);
}
