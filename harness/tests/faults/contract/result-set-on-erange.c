/* result-pointer-set in buffers/small-group */
/* *result points at the struct after ERANGE. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "fgetgrent_r") && c->status == ERANGE) c->result = c->entry;
}
