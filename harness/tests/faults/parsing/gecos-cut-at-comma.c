/* field-exact in fields/gecos, data */
/* gecos ends at its first comma. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (PW(c) && PW(c)->pw_gecos) *strchrnul(PW(c)->pw_gecos, ',') = 0;
}
