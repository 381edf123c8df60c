/* bad-reply-refused in nscd/bad-reply-getpwuid_r */
/* getpwuid_r accepts a truncated reply from nscd, and reads the missing bytes as zeros. */
#include "../fault.h"
#include "../nscd.h"

static void fault(struct call *c) {
    if (!IS(c, "getpwuid_r") || !ask_nscd(c, 0, 5)) real(c);
}
