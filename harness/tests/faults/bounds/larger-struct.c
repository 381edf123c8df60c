/* writes-in-bounds in basics/one */
/* getgrgid_r clears a struct passwd where there is a struct group. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getgrgid_r") && !c->result) memset(c->entry, 0, sizeof(struct passwd));
}
