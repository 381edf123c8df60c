/* plain-and-r-agree in syntax/too-few, data */
/* getpwnam_r skips a line with no shell field, which getpwnam reads. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getpwnam_r") && PW(c) && !*PW(c)->pw_shell && !*PW(c)->pw_dir && !*PW(c)->pw_gecos)
        miss(c);
}
