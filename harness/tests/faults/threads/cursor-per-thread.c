/* threads-share-position in threads/getpwent_r */
/* Each thread that calls getpwent_r for the first time rewinds. */
#include "../fault.h"

static void fault(struct call *c) {
    static __thread int started;
    if (IS(c, "getpwent_r") && !started++) behind("setpwent");
    real(c);
}
