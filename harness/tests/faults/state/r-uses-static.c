/* result-kept in sequences/result-kept-by-name-group */
/* getgrnam_r is built on getgrnam. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    struct call plain = {.function = "getgrnam", .shape = NAME, .name = c->name};
    if (IS(c, "getgrnam_r") && c->result) real(&plain);
}
