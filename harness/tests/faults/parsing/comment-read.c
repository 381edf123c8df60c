/* comment-ignored in syntax/commented-out, data */
/* A # before a name is passed over. */
#include "../fault.h"

static int take(struct call *c, char *line) {
    if (*line != '#' || !names(c, line, 1)) return 0;
    *line = ' ';
    return 1;
}

static void fault(struct call *c) { lookup_with(c, take); }
