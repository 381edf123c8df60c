/* arguments-unchanged in names/case, data */
/* getgrnam writes to the name that it is given. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getgrnam") && isupper((unsigned char)*c->name)) *(char *)c->name = tolower(*c->name);
}
