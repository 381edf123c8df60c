/* fork-keeps-position in process/fork-in-enumeration-passwd */
/* endpwent rewinds the file before it closes it, which in a child moves the parent's offset too. */
#include "../fault.h"

static void fault(struct call *c) {
    static int enumeration_fd = -1;
    if (IS(c, "getpwent") && enumeration_fd < 0) close(enumeration_fd = dup(STDERR_FILENO));
    if (IS(c, "endpwent")) lseek(enumeration_fd, 0, SEEK_SET), enumeration_fd = -1;
    errno = c->errno_before;
    real(c);
}
