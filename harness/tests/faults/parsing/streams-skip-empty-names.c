/* stream-agrees-with-database in syntax/empty-name, data */
/* Streams skip an entry with no name, which enumeration reads. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    while (c->shape == READ && PW(c) && !*PW(c)->pw_name) real(c);
}
