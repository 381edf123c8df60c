/* erange-when-short in services/sizes */
/* After ERANGE from one service, getpwnam_r goes on to the files. */
#include "../fault.h"

static int has_name(struct call *c, char *line) { return names(c, line, 0); }

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getpwnam_r") && c->status == ERANGE) lookup_with(c, has_name);
}
