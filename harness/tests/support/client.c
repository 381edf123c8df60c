/* Calls all 27 functions for the user named, with buffers of exactly the size needed, so that a
 * memory checker catches an overrun of even one byte. */
#define _GNU_SOURCE
#include <assert.h>
#include <errno.h>
#include <grp.h>
#include <pwd.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <unistd.h>

static char *buffer;
static size_t size;

/* Repeats `call` while it returns ERANGE. The buffer grows a byte at a time at first, and then in
 * larger steps. */
#define GROWING(status, call)                                                                      \
    for (size = 0; free(buffer), buffer = malloc(size), (status = call) == ERANGE;)                \
    size += 1 + size / 200 * 50

#define TWINS(type, nam, by_id, ent, name, id)                                                     \
    do {                                                                                           \
        type entry, *result;                                                                       \
        int status, non_reentrant = 0, reentrant = 0;                                              \
        FILE *file = tmpfile();                                                                    \
        assert(get##by_id(id) && get##nam(get##by_id(id)->name));                                  \
        GROWING(status, get##by_id##_r(id, &entry, buffer, size, &result));                        \
        GROWING(status, get##nam##_r(get##by_id(id)->name, &entry, buffer, size, &result));        \
        assert(!status && result == &entry);                                                       \
        for (set##ent(); (result = get##ent()); non_reentrant++) assert(!put##ent(result, file));  \
        for (set##ent(), status = 0; !status; reentrant += !status)                                \
            GROWING(status, get##ent##_r(&entry, buffer, size, &result));                          \
        end##ent();                                                                                \
        for (rewind(file); fget##ent(file);) non_reentrant--;                                      \
        for (rewind(file), status = 0; !status; reentrant -= !status)                              \
            GROWING(status, fget##ent##_r(file, &entry, buffer, size, &result));                   \
        assert(!non_reentrant && !reentrant && !fclose(file));                                     \
    } while (0)

int main(int count, char **words) {
    char line[4096], name[L_cuserid];
    if (getauxval(AT_SECURE)) puts("set-id");
    struct passwd *user = count == 2 ? getpwnam(words[1]) : NULL;
    if (!user) return puts("no such user"), 1;
    uid_t uid = user->pw_uid;
    gid_t gid = user->pw_gid, *gids = NULL;
    TWINS(struct passwd, pwnam, pwuid, pwent, pw_name, uid);
    TWINS(struct group, grnam, grgid, grent, gr_name, gid);
    for (count = 0; getgrouplist(words[1], gid, gids, &count) < 0;)
        gids = realloc(gids, count * sizeof *gids);
    assert(gids[0] == gid && !getpw(uid, line) && !strcmp(cuserid(name), cuserid(NULL)));
    assert(!getlogin() == !!getlogin_r(line, sizeof line));
    free(gids), free(buffer);
    printf("%s has uid %u; 27 functions called\n", words[1], uid);
    return 0;
}
