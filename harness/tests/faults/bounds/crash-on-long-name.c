/* no-crash in names/long-lengths, data */
/* A name of 256 bytes overruns a stack array. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (c->shape == NAME && strlen(c->name) > 255) abort();
}
