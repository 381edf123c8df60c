/* lookup-keeps-position in sequences/calls-inside */
/* getpwuid_r rewinds the enumeration. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getpwuid_r")) behind("endpwent");
}
