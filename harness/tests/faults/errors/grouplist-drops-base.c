/* grouplist-error-reported in faults/getgrouplist */
/* getgrouplist gives an empty list when it cannot open the file. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (c->shape == LIST && errno == EACCES) c->status = *c->count = 0;
}
