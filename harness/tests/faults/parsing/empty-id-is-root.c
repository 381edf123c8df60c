/* id-not-invented in ids/empty, data */
/* An empty id is 0. */
#include "../fault.h"

static int take(struct call *c, char *line) {
    char *id = field(line, 2);
    if (!names(c, line, 0) || *id != ':') return 0;
    for (int i = 0; i < 2 - c->group; i++, id += 2)
        if (*id == ':') memmove(id + 1, id, strlen(id) + 1), *id = '0';
    return 1;
}

static void fault(struct call *c) { lookup_with(c, take); }
