/* lookup-agrees-with-enumeration in syntax/too-many, data */
/* Lookups skip a line with a field too many, which enumeration reads. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (LOOKUP(c) && PW(c) && strchr(PW(c)->pw_shell, ':')) miss(c);
}
