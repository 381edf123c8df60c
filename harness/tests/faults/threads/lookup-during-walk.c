/* threads-share-position in threads/lookups-beside-passwd */
/* getpwuid_r misses while another thread is inside getpwent_r. */
#include "../fault.h"

static void fault(struct call *c) {
    static volatile int walking;
    if (IS(c, "getpwent_r")) walking = 1;
    real(c);
    if (IS(c, "getpwent_r")) walking = 0;
    if (IS(c, "getpwuid_r") && walking) miss(c);
}
