/* descriptors-respected in process/close-all */
/* getgrgid_r keeps a descriptor, and writes to it without checking that it is still its own. */
#include "../fault.h"

static void fault(struct call *c) {
    static int kept = -1;
    if (IS(c, "getgrgid_r") && kept < 0) kept = open("/dev/null", O_WRONLY | O_CLOEXEC);
    if (IS(c, "getgrgid_r") && write(kept, "request", 7) < 0) kept = -1;
    errno = c->errno_before;
    real(c);
}
