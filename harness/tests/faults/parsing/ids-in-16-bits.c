/* key-matches in ids/same-low, data */
/* Ids are compared in 16 bits. */
#include "../fault.h"

static int take(struct call *c, char *line) {
    return c->shape == ID && isdigit(*field(line, 2)) &&
           (unsigned short)strtoul(field(line, 2), NULL, 10) == (unsigned short)c->id;
}

static void fault(struct call *c) { lookup_with(c, take); }
