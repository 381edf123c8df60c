/* last-line-kept in syntax/no-final, data */
/* The last byte of a line is taken to be a newline. */
#include "../fault.h"

static int take(struct call *c, char *line) {
    if (!names(c, line, 0) || strchr(line, '\n')) return 0;
    line[strlen(line) - 1] = 0;
    return 1;
}

static void fault(struct call *c) { lookup_with(c, take); }
