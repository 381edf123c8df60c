/* none in basics/ */
/* No fault: the unfaulted library that baselines are saved from. */
#include "../fault.h"

static void fault(struct call *c) { real(c); }
