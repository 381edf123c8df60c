/* erange-when-short in buffers/large-passwd */
/* getpwnam_r drops the gecos instead of returning ERANGE. */
#include "../fault.h"

static int take(struct call *c, char *line) {
    if (!names(c, line, 0) || !*field(line, 6)) return 0;
    memmove(field(line, 4), field(line, 5) - 1, strlen(field(line, 5)) + 2);
    return 1;
}

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getpwnam_r") && c->status == ERANGE && c->size > 100) lookup_with(c, take);
}
