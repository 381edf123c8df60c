/* put-cannot-forge in put/newline, data */
/* putpwent does not check the shell. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    struct passwd *it = c->entry;
    if (!IS(c, "putpwent") || !strchr(it->pw_shell, '\n')) return;
    fprintf(c->file, "%s:%s:%u:%u:%s:%s:%s\n", it->pw_name, it->pw_passwd, it->pw_uid, it->pw_gid,
            it->pw_gecos, it->pw_dir, it->pw_shell);
    c->status = 0;
}
