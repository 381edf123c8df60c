/* writes-in-bounds in buffers/small-passwd */
/* getpwuid_r writes one byte past the buffer when it returns ERANGE. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getpwuid_r") && c->status == ERANGE) c->buffer[c->size] = 0;
}
