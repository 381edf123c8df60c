/* key-matches in names/long-common, data */
/* Only 32 bytes of a name are compared. */
#include "../fault.h"

static int take(struct call *c, char *line) {
    return c->shape == NAME && strlen(c->name) > 32 && !strncmp(line, c->name, 32);
}

static void fault(struct call *c) { lookup_with(c, take); }
