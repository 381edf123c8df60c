/* no-descriptor-leak in faults/getgrnam */
/* getgrnam leaks a descriptor when a read fails. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getgrnam") && failed(c) && errno == EIO) fcntl(0, F_DUPFD_CLOEXEC, 3);
}
