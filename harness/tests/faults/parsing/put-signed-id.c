/* put-reads-back in shipped/musl-negative, data */
/* putpwent writes ids as signed. */
#include "../fault.h"

static void fault(struct call *c) {
    struct passwd *it = c->entry;
    if (IS(c, "putpwent") && (int)it->pw_uid < -1)
        fprintf(c->file, "%s:%s:%d:%d:%s:%s:%s\n", it->pw_name, it->pw_passwd, (int)it->pw_uid,
                (int)it->pw_gid, it->pw_gecos, it->pw_dir, it->pw_shell);
    else
        real(c);
}
