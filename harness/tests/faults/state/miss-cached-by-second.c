/* change-seen in changes/last */
/* getgrnam remembers a miss while the file's time, in seconds, is the same. */
#include "../fault.h"

static void fault(struct call *c) {
    static char missed[64];
    static time_t when;
    struct stat now = {0};
    int mine = IS(c, "getgrnam") && strlen(c->name) < sizeof missed && !stat(PATH(c), &now);
    errno = c->errno_before;
    if (mine && when == now.st_mtime && !strcmp(missed, c->name)) return;
    real(c);
    if (mine && !c->result) strcpy(missed, c->name), when = now.st_mtime;
}
