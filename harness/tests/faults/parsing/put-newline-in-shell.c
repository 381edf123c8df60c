/* put-cannot-forge in put/newline, data */
/* putpwent does not check the shell. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    struct passwd *pw = c->entry;
    if (!IS(c, "putpwent") || !strchr(pw->pw_shell, '\n')) return;
    fprintf(c->file, "%s:%s:%u:%u:%s:%s:%s\n", pw->pw_name, pw->pw_passwd, pw->pw_uid, pw->pw_gid,
            pw->pw_gecos, pw->pw_dir, pw->pw_shell);
    c->status = 0;
}
