/* change-seen in changes/last */
/* getpwuid remembers its last answer. */
#include "../fault.h"

static void fault(struct call *c) {
    static void *last;
    static unsigned id;
    if (IS(c, "getpwuid") && last && id == c->id) {
        c->result = last;
        return;
    }
    real(c);
    if (!c->group && !c->reentrant && LOOKUP(c))
        last = c->shape == ID ? c->result : NULL, id = c->id;
}
