/* writes-in-bounds in basics/one-entry */
/* getgrgid_r treats a buffer of 1 KiB as one of 2 KiB, and writes byte 2047. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getgrgid_r") && c->size == 1024) c->buffer[2047] = 0;
}
