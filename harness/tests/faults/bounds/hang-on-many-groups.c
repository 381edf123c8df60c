/* no-hang in members/in-66000 */
/* getgrouplist never ends for more than NGROUPS_MAX groups. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    while (c->shape == LIST && *c->count > 65536) pause();
}
