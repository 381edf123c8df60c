/* writes-in-bounds in basics/one */
/* getgrouplist stores the base group even with no room. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (c->shape == LIST && !c->size) *(gid_t *)c->buffer = c->id;
}
