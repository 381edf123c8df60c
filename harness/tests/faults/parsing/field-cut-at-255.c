/* field-exact in fields/long-password, data */
/* A password is cut at 255 bytes. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    if (GR(c) && GR(c)->gr_passwd && strlen(GR(c)->gr_passwd) > 255) GR(c)->gr_passwd[255] = 0;
}
