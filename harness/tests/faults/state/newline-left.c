/* stream-left-at-line in streams/seek-group */
/* fgetgrent puts the newline of its entry back. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    int error = errno;
    if (IS(c, "fgetgrent") && c->result && ftell(c->file) > 0 && !feof(c->file))
        fseek(c->file, -1, SEEK_CUR);
    errno = error;
}
