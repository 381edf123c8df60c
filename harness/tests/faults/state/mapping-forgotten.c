/* no-memory-growth in soak/getpwuid */
/* getpwuid_r maps a page that it never touches and never unmaps. */
#include "../fault.h"
#include <sys/mman.h>

static void fault(struct call *c) {
    real(c);
    if (IS(c, "getpwuid_r")) mmap(NULL, 1, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}
