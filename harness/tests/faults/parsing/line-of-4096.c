/* entry-found in lines/around-4k, data */
/* A passwd line of exactly 4096 bytes is missed. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    struct passwd *pw = LOOKUP(c) ? PW(c) : NULL;
    if (pw && snprintf(NULL, 0, "%s:%s:%u:%u:%s:%s:%s", pw->pw_name, pw->pw_passwd, pw->pw_uid,
                       pw->pw_gid, pw->pw_gecos, pw->pw_dir, pw->pw_shell) == 4096)
        miss(c);
}
