/* no-null-field in fields/empty, data */
/* An empty password becomes a null pointer. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (PW(c) && !*PW(c)->pw_passwd) PW(c)->pw_passwd = NULL;
}
