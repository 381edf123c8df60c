/* field-exact in fields/meaningful-words, data */
/* A group password of !! becomes !. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getgrgid") && c->result && !strcmp(GR(c)->gr_passwd, "!!")) GR(c)->gr_passwd[1] = 0;
}
