/* field-exact in fields/white-space, data */
/* A space at the end of the shell is dropped. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    char *end = PW(c) && PW(c)->pw_shell ? strchr(PW(c)->pw_shell, 0) : NULL;
    if (end && end > PW(c)->pw_shell && end[-1] == ' ') end[-1] = 0;
}
