/* key-matches in ids/one-bit-apart, data */
/* getgrgid_r tries again without bit 24 of the gid. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getgrgid_r") && !c->result && !c->status) c->id &= ~(1u << 24), real(c);
}
