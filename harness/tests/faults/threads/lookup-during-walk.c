/* threads-share-position in threads/lookups-beside-passwd */
/* getpwuid_r misses while another thread is inside getpwent_r. */
#include "../fault.h"

static void fault(struct call *c) {
    static volatile int enumerating;
    if (IS(c, "getpwent_r")) enumerating = 1;
    real(c);
    if (IS(c, "getpwent_r")) enumerating = 0;
    if (IS(c, "getpwuid_r") && enumerating) miss(c);
}
