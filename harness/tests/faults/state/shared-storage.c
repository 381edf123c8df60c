/* result-kept in sequences/result-kept-by-id-passwd */
/* getgrgid uses the storage of getpwuid. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    static struct passwd *last;
    if (IS(c, "getpwuid")) last = PW(c);
    if (IS(c, "getgrgid") && last) last->pw_uid = c->id;
}
