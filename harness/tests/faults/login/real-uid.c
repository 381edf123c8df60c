/* login-name-right in login/terminal-on-0 */
/* getlogin returns the name of the real uid. */
#include "../fault.h"

static void fault(struct call *c) {
    if (!IS(c, "getlogin")) {
        real(c);
        return;
    }
    struct call user = {.function = "getpwuid", .shape = ID, .id = getuid()};
    real(&user);
    c->result = user.result ? PW(&user)->pw_name : NULL;
}
