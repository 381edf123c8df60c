/* erange-when-short in shipped/glibc-getlogin */
/* getlogin_r cuts the name to fit. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    char *name = IS(c, "getlogin_r") && c->status == ERANGE && c->size ? behind("getlogin") : NULL;
    if (name) snprintf(c->buffer, c->size, "%s", name), c->status = 0;
}
