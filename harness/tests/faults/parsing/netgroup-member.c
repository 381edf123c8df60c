/* members-exact in fields/mark-first, data */
/* A member loses a leading @. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    for (char **at = IS(c, "getgrgid_r") && c->result ? GR(c)->gr_mem : NULL; at && *at; at++)
        *at += **at == '@';
}
