/* storage-in-buffer in members/few, data */
/* The ninth member is kept outside the buffer. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    static __thread char kept[4096];
    if (GR(c) && c->reentrant && members(GR(c)) > 8 && strlen(GR(c)->gr_mem[8]) < sizeof kept)
        GR(c)->gr_mem[8] = strcpy(kept, GR(c)->gr_mem[8]);
}
