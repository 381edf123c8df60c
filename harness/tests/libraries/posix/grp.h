/* A <grp.h> whose struct has only the members that POSIX requires. */
#include <sys/types.h>

struct group {
    char *gr_name;
    gid_t gr_gid;
    char **gr_mem;
};

struct group *getgrgid(gid_t);
