/* members-aligned in shipped/nss */
/* The member array follows the buffer's own alignment. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    struct group *group = c->reentrant ? GR(c) : NULL;
    size_t skew = (uintptr_t)c->buffer % 8 != 0;
    if (group && skew)
        group->gr_mem =
            memmove((char *)group->gr_mem + skew, group->gr_mem, 8 * (members(group) + 1));
}
