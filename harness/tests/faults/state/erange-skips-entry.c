/* erange-keeps-entry in shipped/glibc-18991 */
/* getgrent_r loses the entry that did not fit. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getgrent_r") && c->status == ERANGE) behind("getgrent");
}
