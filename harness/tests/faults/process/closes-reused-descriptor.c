/* descriptors-respected in process/close-all */
/* getpwuid_r keeps a descriptor. If that is no longer its own, it closes it and opens another. */
#include "../fault.h"

static void fault(struct call *c) {
    static int kept = -1;
    struct stat status;
    if (IS(c, "getpwuid_r") && (kept < 0 || fstat(kept, &status) || !S_ISCHR(status.st_mode))) {
        if (kept >= 0) close(kept);
        kept = open("/dev/null", O_RDONLY | O_CLOEXEC);
    }
    errno = c->errno_before;
    real(c);
}
