/* enumeration-complete in basics/system, data */
/* Enumeration passes over uid 65534. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    while (c->shape == NEXT && PW(c) && PW(c)->pw_uid == 65534) real(c);
}
