/* thread-safe in threads/getpwuid_r */
/* getpwuid_r parses into a static struct, and copies that out. */
#include "../fault.h"

static void fault(struct call *c) {
    static struct passwd shared;
    struct passwd *entry = c->entry;
    if (IS(c, "getpwuid_r")) c->entry = &shared;
    real(c);
    if (!IS(c, "getpwuid_r") || !c->result) return;
    for (size_t i = 0; i < sizeof shared; i++)
        ((volatile char *)entry)[i] = ((volatile char *)&shared)[i];
    c->result = entry;
}
