/* first-duplicate-wins in names/duplicate-ids, data */
/* getpwuid passes over the first entry for a uid if there is a second. */
#include "../fault.h"

static __thread int seen;

static int take(struct call *c, char *line) {
    return IS(c, "getpwuid") && isdigit(*field(line, 2)) &&
           strtoul(field(line, 2), NULL, 10) == c->id && seen++;
}

static void fault(struct call *c) {
    seen = 0;
    lookup_with(c, take);
}
