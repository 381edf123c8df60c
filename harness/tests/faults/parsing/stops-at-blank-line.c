/* odd-line-contained in syntax/blank-lines, data */
/* getgrnam takes a blank line for the end of the file. */
#include "../fault.h"

static __thread int blank, hidden;

static int take(struct call *c, char *line) {
    blank |= *line == '\n';
    hidden |= blank && IS(c, "getgrnam") && names(c, line, 0);
    return 0;
}

static void fault(struct call *c) {
    blank = hidden = 0;
    lookup_with(c, take);
    if (hidden) miss(c);
}
