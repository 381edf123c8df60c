/* threads-share-position in threads/handover */
/* fgetpwent_r keeps the lock of its stream when it returns ERANGE. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (IS(c, "fgetpwent_r") && c->status == ERANGE) flockfile(c->file);
}
