/* fork-keeps-position in process/fork-in-enumeration-passwd */
/* endpwent rewinds the file before it closes it, which in a child moves the parent's offset too. */
#include "../fault.h"

static void fault(struct call *c) {
    static int is_open;
    if (IS(c, "endpwent") && is_open) behind("setpwent");
    if (!c->group && (c->shape == NEXT || c->shape == END)) is_open = c->shape == NEXT;
    real(c);
}
