/* put-reads-back in shipped/musl-negative, data */
/* putpwent writes ids as signed. */
#include "../fault.h"

static void fault(struct call *c) {
    struct passwd *pw = c->entry;
    if (IS(c, "putpwent") && (int)pw->pw_uid < -1)
        fprintf(c->file, "%s:%s:%d:%d:%s:%s:%s\n", pw->pw_name, pw->pw_passwd, (int)pw->pw_uid,
                (int)pw->pw_gid, pw->pw_gecos, pw->pw_dir, pw->pw_shell);
    else
        real(c);
}
