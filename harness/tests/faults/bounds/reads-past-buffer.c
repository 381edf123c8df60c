/* no-crash in buffers/fenced-group */
/* getgrgid_r looks one byte past a buffer that is too small. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getgrgid_r") && c->status == ERANGE) (void)((volatile char *)c->buffer)[c->size];
}
