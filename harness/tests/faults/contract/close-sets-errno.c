/* rewind-keeps-errno in basics/one */
/* endgrent leaves EBADF in errno. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "endgrent")) errno = EBADF;
}
