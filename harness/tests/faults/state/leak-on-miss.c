/* no-descriptor-leak in basics/miss */
/* getgrnam_r leaks its descriptor on a miss. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getgrnam_r") && !c->result && !c->status) open(PATH(c), O_RDONLY | O_CLOEXEC);
}
