/* A <pwd.h> whose struct has only the members that POSIX requires. */
#include <sys/types.h>

#define ONLY_POSIX_MEMBERS

struct passwd {
    char *pw_name;
    uid_t pw_uid;
    gid_t pw_gid;
    char *pw_dir, *pw_shell;
};

struct passwd *getpwnam(const char *), *getpwuid(uid_t), *getpwent(void);
void setpwent(void), endpwent(void);
