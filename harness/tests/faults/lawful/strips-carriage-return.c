/* text-as-written in syntax/crlf */
/* A carriage return at the end of a passwd line is dropped. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    char *end = PW(c) && PW(c)->pw_shell ? strchr(PW(c)->pw_shell, 0) : NULL;
    if (end && end > PW(c)->pw_shell && end[-1] == '\r') end[-1] = 0;
}
