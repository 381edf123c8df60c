/* threads-share-position in threads/getgrent_r */
/* getgrent_r takes its turn from a count that it reads and writes back with no lock, and a call
 * whose turn has been taken already loses an entry. The race is one instruction wide. */
#include "../fault.h"

static void fault(struct call *c) {
    static volatile unsigned count;
    static char taken[1 << 20];
    if (IS(c, "getgrent_r")) {
        unsigned turn = count++;
        if (turn < sizeof taken && __sync_lock_test_and_set(&taken[turn], 1)) real(c);
    }
    real(c);
}
