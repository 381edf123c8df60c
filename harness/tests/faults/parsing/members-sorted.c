/* member-order in basics/unsorted, data */
/* Members come back sorted. */
#include "../fault.h"

static int compare(const void *one, const void *other) {
    return strcmp(*(char **)one, *(char **)other);
}

static void fault(struct call *c) {
    real(c);
    if (GR(c)) qsort(GR(c)->gr_mem, members(GR(c)), sizeof(char *), compare);
}
