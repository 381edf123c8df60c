/* thread-safe in threads/getgrnam_r */
/* getgrnam_r keeps its key in a static array. */
#include "../fault.h"

static void fault(struct call *c) {
    static char key[256];
    if (IS(c, "getgrnam_r") && strlen(c->name) < sizeof key) c->name = strcpy(key, c->name);
    real(c);
}
