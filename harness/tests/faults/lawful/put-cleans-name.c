/* put-refuses-odd in put/colon */
/* putgrent replaces a colon in the name. */
#include "../fault.h"

static void fault(struct call *c) {
    real(c);
    struct group clean, *given = c->entry;
    if (!IS(c, "putgrent") || !strchr(given->gr_name, ':')) return;
    clean = *given, clean.gr_name = "cleaned", c->entry = &clean;
    real(c);
}
