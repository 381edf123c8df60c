/* field-exact in fields/not-utf8, data */
/* Home directories are 7-bit. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    for (char *at = PW(c) ? PW(c)->pw_dir : NULL; at && *at; at++) *at = *at & 0x80 ? '?' : *at;
}
