/* failure-sets-errno in put/colon */
/* putpwent refuses an entry without setting errno. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "putpwent")) errno = c->errno_before;
}
