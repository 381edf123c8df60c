/* put-error-reported in put/full */
/* putgrent ignores a failed write. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "putgrent") && errno == ENOSPC) c->status = 0;
}
