/* entry-not-invented in basics/one */
/* getpwuid makes up an entry for 65534. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    static struct passwd nobody = {"nobody", "x", 65534, 65534, "", "/", "/bin/false"};
    if (IS(c, "getpwuid") && !c->result && c->id == 65534) c->result = &nobody;
}
