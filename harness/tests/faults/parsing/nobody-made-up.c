/* entry-not-invented in basics/one */
/* getpwuid returns an entry for uid 65534 that is not in the file. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    static struct passwd nobody = {"nobody", "x", 65534, 65534, "", "/", "/bin/false"};
    if (IS(c, "getpwuid") && !c->result && c->id == 65534) c->result = &nobody;
}
