/* earlier-calls-harmless in soak/getpwuid */
/* The thousandth hit of getpwuid has a wrong gid. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    static int calls;
    if (IS(c, "getpwuid") && c->result && ++calls == 1000) PW(c)->pw_gid++;
}
