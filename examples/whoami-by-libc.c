/* Prints your name and your groups, as the libc gives them. It is the correct twin of
 * whoami-by-hand.c.
 *
 *     cc -o whoami-by-libc examples/whoami-by-libc.c
 *     pwconform run --scenario all --same-output -- ./whoami-by-libc
 */
#define _GNU_SOURCE
#include <grp.h>
#include <pwd.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

int main(void) {
    struct passwd *user = getpwuid(getuid());
    if (!user) {
        printf("uid %u\n", getuid());
        return 0;
    }
    printf("user %s\n", user->pw_name);

    gid_t *gids = NULL;
    int room, count = 16;
    do {
        room = count;
        if (!(gids = realloc(gids, room * sizeof *gids))) return 1;
    } while (getgrouplist(user->pw_name, user->pw_gid, gids, &count) < 0 && count > room);

    for (int i = 0; i < count; i++) {
        struct group *group = getgrgid(gids[i]);
        if (group)
            printf("group %s\n", group->gr_name);
        else
            printf("gid %u\n", gids[i]);
    }
    free(gids);
    return 0;
}
