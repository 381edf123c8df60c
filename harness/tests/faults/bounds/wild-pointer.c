/* pointers-valid in fields/empty, data */
/* An empty shell is left as whatever was in the struct. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (PW(c) && !*PW(c)->pw_shell) PW(c)->pw_shell = (char *)8;
}
