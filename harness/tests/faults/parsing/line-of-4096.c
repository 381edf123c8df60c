/* entry-found in lines/around-4k, data */
/* A passwd line of exactly 4096 bytes is missed. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    struct passwd *it = LOOKUP(c) ? PW(c) : NULL;
    if (it && snprintf(NULL, 0, "%s:%s:%u:%u:%s:%s:%s", it->pw_name, it->pw_passwd, it->pw_uid,
                       it->pw_gid, it->pw_gecos, it->pw_dir, it->pw_shell) == 4096)
        miss(c);
}
