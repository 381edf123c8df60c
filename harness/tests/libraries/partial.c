/* A library with five of the functions, which is right on well-formed files with short lines.
 *
 *     -DCUT_SHELL      getpwuid cuts the shell short, which is a hazard
 *     -DZERO_ERRNO     getpwnam sets errno to 0 on a miss, which is a violation that glibc has too
 *     -DOVERFLOW       getpwnam writes past a block of the heap
 *     -DUNDEFINED      getpwnam calls a function that nothing defines
 *     -DNO_GETPWUID    there is no getpwuid
 *
 * It fills only the members that POSIX requires, if the header in posix/ is used. */
#define _GNU_SOURCE
#include <errno.h>
#include <pwd.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static FILE *database;

static struct passwd *next(FILE *file) {
    static struct passwd entry;
    static char line[1024];
    char *rest = fgets(line, sizeof line, file), *fields[7];
    for (int i = 0; i < 7; i++)
        if (!(fields[i] = strsep(&rest, ":\n"))) return NULL;
    entry.pw_name = fields[0], entry.pw_dir = fields[5], entry.pw_shell = fields[6];
    entry.pw_uid = strtoul(fields[2], NULL, 10), entry.pw_gid = strtoul(fields[3], NULL, 10);
#ifndef ONLY_POSIX_MEMBERS
    entry.pw_passwd = fields[1], entry.pw_gecos = fields[4];
#endif
    return &entry;
}

static struct passwd *find(const char *name, uid_t uid) {
    FILE *file = fopen("/etc/passwd", "re");
    struct passwd *entry;
    if (!file) return NULL;
    do entry = next(file);
    while (entry && (name ? strcmp(entry->pw_name, name) != 0 : entry->pw_uid != uid));
    fclose(file);
    return entry;
}

#ifdef OVERFLOW
static __attribute__((noinline)) void copy_name(const char *name) {
    char *volatile copy = malloc(3);
    strcpy(copy, name);
    free(copy);
}
#endif

struct passwd *getpwnam(const char *name) {
    struct passwd *entry = find(name, 0);
#ifdef ZERO_ERRNO
    if (!entry) errno = 0;
#endif
#ifdef OVERFLOW
    copy_name(name);
#endif
#ifdef UNDEFINED
    extern void forgotten_helper(void);
    forgotten_helper();
#endif
    return entry;
}

#ifndef NO_GETPWUID
struct passwd *getpwuid(uid_t uid) {
    struct passwd *entry = find(NULL, uid);
#ifdef CUT_SHELL
    if (entry && *entry->pw_shell) entry->pw_shell[1] = 0;
#endif
    return entry;
}
#endif

void endpwent(void) {
    if (database) fclose(database);
    database = NULL;
}

void setpwent(void) { endpwent(); }

struct passwd *getpwent(void) {
    if (!database) database = fopen("/etc/passwd", "re");
    return database ? next(database) : NULL;
}
