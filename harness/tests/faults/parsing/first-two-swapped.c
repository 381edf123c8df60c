/* enumeration-order in basics/three */
/* fgetgrent gives its second entry before its first. */
#include "../fault.h"

static void fault(struct call *c) {
    long at = IS(c, "fgetgrent") ? ftell(c->file) : -1;
    static long second, third;
    errno = c->errno_before;
    if (at == 0)
        real(c), second = ftell(c->file), real(c), third = ftell(c->file),
                 fseek(c->file, 1, SEEK_SET);
    else if (at == 1 && second)
        rewind(c->file), real(c), fseek(c->file, third, SEEK_SET);
    else
        real(c);
}
