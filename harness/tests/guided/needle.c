/* A fault that only a fuzzer which sees comparisons can find. It alters the gid of the user whose
 * uid is -DUID or whose name is -DMAGIC. */
#include "../faults/fault.h"

static void fault(struct call *c) {
    real(c);
#ifdef UID
    if (PW(c) && PW(c)->pw_uid == UID) PW(c)->pw_gid ^= 1;
#endif
#ifdef MAGIC
    if (PW(c) && !strcmp(PW(c)->pw_name, MAGIC)) PW(c)->pw_gid ^= 1;
#endif
}
