/* key-matches in names/case, data */
/* Names are compared without regard to case. */
#include "../fault.h"

static int take(struct call *c, char *line) {
    return c->shape == NAME && isalpha((unsigned char)*line) && !strchr(c->name, ':') && *c->name &&
           !strncasecmp(line, c->name, strlen(c->name)) && line[strlen(c->name)] == ':';
}

static void fault(struct call *c) { lookup_with(c, take); }
