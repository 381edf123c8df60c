/* cuserid-whole in login/cuserid-lengths */
/* cuserid gives only 7 bytes of a name. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (c->shape == CUSERID && c->result && strlen(c->result) > 7) ((char *)c->result)[7] = 0;
}
