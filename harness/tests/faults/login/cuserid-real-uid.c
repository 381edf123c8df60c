/* cuserid-right in login/three-names */
/* cuserid returns the name of the real uid. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    struct call user = {.function = "getpwuid", .shape = ID, .id = getuid()};
    if (c->shape != CUSERID || c->buffer || getuid() == geteuid()) return;
    real(&user);
    c->result = user.result ? PW(&user)->pw_name : NULL;
}
