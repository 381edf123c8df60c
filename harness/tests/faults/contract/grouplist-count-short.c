/* grouplist-count in members/in-17 */
/* getgrouplist asks for one more slot instead of the count. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (c->shape == LIST && c->status < 0) *c->count = c->size + 1;
}
