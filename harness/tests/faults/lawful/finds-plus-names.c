/* odd-line-read in syntax/compat-with */
/* Lookups find a name that starts with +, as enumeration does. */
#include "../fault.h"

static int take(struct call *c, char *line) {
    return *line == '+' && names(c, line, 0) && isdigit(*field(line, 2));
}

static void fault(struct call *c) { lookup_with(c, take); }
