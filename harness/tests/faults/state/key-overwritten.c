/* aliased-key-kept in aliased/member */
/* getgrouplist first makes a lookup of its own, which overwrites the result that holds the name. */
#include "../fault.h"

static void fault(struct call *c) {
    struct call other = {.function = "getgrnam", .shape = NAME, .group = 1, .name = "staff"};
    if (c->shape == LIST) real(&other), errno = c->errno_before;
    real(c);
}
