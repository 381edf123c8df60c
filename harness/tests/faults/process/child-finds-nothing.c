/* earlier-calls-harmless in process/fork */
/* Lookups work only in the process that made the first one. */
#include "../fault.h"

static void fault(struct call *c) {
    static pid_t first;
    real(c);
    if (LOOKUP(c) && !first) first = getpid();
    if (LOOKUP(c) && FOUND(c) && first != getpid()) miss(c);
}
