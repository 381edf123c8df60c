/* grouplist-exact in members/near-names, data */
/* getgrouplist converts the user's name to lower case. */
#include "../fault.h"

static void fault(struct call *c) {
    char lowered[64];
    if (c->shape == LIST && strlen(c->name) < sizeof lowered) {
        for (size_t i = 0; i <= strlen(c->name); i++)
            lowered[i] = tolower((unsigned char)c->name[i]);
        c->name = lowered;
    }
    real(c);
}
