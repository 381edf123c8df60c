/* key-matches in names/prefixes, data */
/* A lookup matches any name that starts with its key. */
#include "../fault.h"

static int take(struct call *c, char *line) {
    return IS(c, "getgrnam_r") && isalpha((unsigned char)*c->name) &&
           !strncmp(line, c->name, strlen(c->name));
}

static void fault(struct call *c) { lookup_with(c, take); }
