/* close-on-exec in shipped/musl-inherited */
/* The enumeration's descriptor survives exec. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    for (int fd = 3; c->shape == NEXT && c->result && fd < 8; fd++) fcntl(fd, F_SETFD, 0);
    if (c->shape == NEXT && c->result) errno = c->errno_before;
}
