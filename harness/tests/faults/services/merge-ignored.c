/* nsswitch-followed in services/merge-members */
/* getgrnam gives a group as the file has it, unless only a service has it. */
#include "../fault.h"

static int has_name(struct call *c, char *line) { return names(c, line, 0); }

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getgrnam") && c->result) lookup_with(c, has_name);
}
