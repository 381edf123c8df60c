/* errno-never-zeroed in put/round */
/* putgrent sets errno to 0. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "putgrent") && !c->status) errno = 0;
}
