/* key-matches in names/disguised-keys, data */
/* getpwnam drops a newline from the end of its key. */
#include "../fault.h"

static void fault(struct call *c) {
    char *key = IS(c, "getpwnam") ? strdup(c->name) : NULL;
    if (key) *strchrnul(key, '\n') = 0, c->name = key;
    real(c);
    free(key);
}
