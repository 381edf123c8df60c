/* A correct NSS module, nss_test, that reads two files. -DVARIANT=name turns it into one of those
 * below. Each row gives the rule that it breaks, and a filter for the cases that show that. */
#define _GNU_SOURCE
#include <errno.h>
#include <grp.h>
#include <nss.h>
#include <pwd.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#ifndef FOLDER
#define FOLDER "/var/lib/pwconform-test"
#endif

enum variant {
    correct,              /* lawful */
    reversed,             /* lawful */
    no_enumeration,       /* lawful */
    constant_strings,     /* lawful */
    supplies_root,        /* lawful */
    wants_room,           /* lawful */
    miss_keeps_errnop,    /* lawful: nss-miss-says-enoent */
    miss_is_return,       /* lawful: nss-status-public */
    one_byte_over,        /* writes-in-bounds in buffers/small */
    array_not_counted,    /* writes-in-bounds in buffers/small */
    misaligned,           /* members-aligned in buffers/small */
    static_name,          /* storage-in-buffer in basics/three */
    heap_members,         /* storage-in-buffer in basics/three */
    null_for_no_members,  /* no-null-field in buffers/bare */
    short_is_miss,        /* erange-when-short in buffers/small */
    short_is_unavail,     /* erange-when-short in buffers/small */
    sets_errno_only,      /* nss-errnop-set in buffers/small */
    failure_stores_zero,  /* nss-errnop-set in basics/missing */
    errno_overwritten,    /* erange-when-short in members/300 */
    miss_is_unavail,      /* nss-status in basics/miss */
    end_is_made_up,       /* nss-status in basics/three */
    erange_skips,         /* erange-keeps-entry in basics/three */
    lookup_rewinds,       /* lookup-keeps-position in basics/three */
    rewind_ignored,       /* rewind-restarts in basics/three */
    crashes_unopened,     /* no-crash in basics/three */
    loses_last,           /* enumeration-complete in basics/three */
    prefix_matches,       /* key-matches in names/prefixes */
    case_folded,          /* key-matches in basics/three */
    id_in_16_bits,        /* key-matches in basics/three */
    crashes_on_minus_one, /* no-crash in basics/three */
    gid_is_uid,           /* id-exact in basics/ */
    members_cut_at_64,    /* members-exact in members/300 */
    read_once,            /* change-seen in changes/replace-passwd */
    read_error_is_miss,   /* error-reported in faults/getpwnam_r */
    static_key,           /* thread-safe in threads/getpwnam_r */
    miss_leaks_file,      /* no-descriptor-leak in basics/miss */
    lookup_leaks_memory,  /* no-memory-growth in soak/getgrgid */
    inherited,            /* close-on-exec in basics/three */
    end_keeps_file,       /* end-closes in basics/three */
    never_grows,          /* writes-in-bounds in members/few */
    stops_when_full,      /* grouplist-exact in members/few */
    limit_ignored,        /* lawful: initgroups-keeps-limit in members/few */
    starts_at_one,        /* initgroups-keeps-array in members/few */
    adds_the_given_group, /* lawful: initgroups-leaves-out in members/base-group */
};
#ifndef VARIANT
#define VARIANT correct
#endif
#define IS(name) (VARIANT == name)

enum { USERS, GROUPS, FIELDS = 7 };

/* A file as it was when it was opened. */
struct source {
    FILE *file;
    char *text, *next, *end;
};

static void close_source(struct source *source) {
    if (source->file) fclose(source->file);
    free(source->text);
    *source = (struct source){0};
}

static enum nss_status fail(enum nss_status status, int error, int *errnop) {
    if (IS(sets_errno_only) && status == NSS_STATUS_TRYAGAIN)
        errno = error;
    else if (!IS(miss_keeps_errnop) || status != NSS_STATUS_NOTFOUND)
        *errnop = IS(failure_stores_zero) && status == NSS_STATUS_UNAVAIL ? 0 : error;
    if (IS(miss_is_return) && status == NSS_STATUS_NOTFOUND) return NSS_STATUS_RETURN;
    if (IS(errno_overwritten) && error == ERANGE) errno = EBADF;
    return status;
}

static enum nss_status open_source(struct source *source, int db, int *errnop) {
    static const char *const own[] = {"root:x:0:0:Root:/root:/bin/sh\n", "root:x:0:\n"};
    static struct source first[2];
    size_t size = IS(supplies_root) ? strlen(own[db]) : 0, room = 4096;
    *source = (struct source){
        .file = fopen(db ? FOLDER "/group" : FOLDER "/passwd", IS(inherited) ? "r" : "re")};
    if (!source->file) return fail(NSS_STATUS_UNAVAIL, errno, errnop);
    if (!(source->text = malloc(room))) abort();
    memcpy(source->text, own[db], size);
    while ((size += fread(source->text + size, 1, room - 1 - size, source->file)) == room - 1)
        if (!(source->text = realloc(source->text, room *= 2))) abort();
    if (ferror(source->file)) {
        int error = errno;
        close_source(source);
        return fail(IS(read_error_is_miss) ? NSS_STATUS_NOTFOUND : NSS_STATUS_UNAVAIL, error,
                    errnop);
    }
    source->text[size] = 0;
    if (IS(read_once)) {
        if (!first[db].text) first[db].text = strdup(source->text);
        free(source->text), size = strlen(source->text = strdup(first[db].text));
    }
    source->next = source->text, source->end = source->text + size;
    return NSS_STATUS_SUCCESS;
}

/* A copy of the next line, or NULL at the end. */
static char *take(struct source *source) {
    if (source->next >= source->end) return NULL;
    if (IS(reversed)) {
        char *stop = source->end - (source->end[-1] == '\n'),
             *before = memrchr(source->next, '\n', stop - source->next);
        source->end = before ? before + 1 : source->next;
        return strndup(source->end, stop - source->end);
    }
    char *start = source->next, *stop = strchrnul(start, '\n');
    source->next = stop + 1;
    return strndup(start, stop - start);
}

static void split(char *line, char **fields) {
    for (int i = 0; i < FIELDS; i++) fields[i] = line ? strsep(&line, ":") : "";
}

static char *store(char **at, const char *text) {
    char *start = *at;
    if (IS(constant_strings) && !strcmp(text, "x")) return "x";
    *at = stpcpy(start, text) + 1;
    return start;
}

static enum nss_status too_small(int *errnop) {
    if (IS(short_is_miss)) return fail(NSS_STATUS_NOTFOUND, ENOENT, errnop);
    return fail(IS(short_is_unavail) ? NSS_STATUS_UNAVAIL : NSS_STATUS_TRYAGAIN, ERANGE, errnop);
}

static enum nss_status pack_user(char **f, struct passwd *pw, char *at, size_t size, int *errnop) {
    static __thread char name[1 << 20];
    size_t need = strlen(f[0]) + strlen(f[1]) + strlen(f[4]) + strlen(f[5]) + strlen(f[6]) + 5;
    if (size + IS(one_byte_over) < need + 3000 * IS(wants_room)) return too_small(errnop);
    pw->pw_name = store(&at, f[0]), pw->pw_passwd = store(&at, f[1]);
    pw->pw_uid = strtoul(f[2], NULL, 10), pw->pw_gid = strtoul(f[IS(gid_is_uid) ? 2 : 3], NULL, 10);
    pw->pw_gecos = store(&at, f[4]), pw->pw_dir = store(&at, f[5]), pw->pw_shell = store(&at, f[6]);
    if (IS(static_name) && strlen(f[0]) < sizeof name) pw->pw_name = strcpy(name, f[0]);
    return NSS_STATUS_SUCCESS;
}

static enum nss_status pack_group(char **f, struct group *gr, char *at, size_t size, int *errnop) {
    static char *nobody[] = {NULL};
    static __thread char **heap;
    size_t count = !!*f[3], skip = IS(misaligned) ? 0 : -(uintptr_t)at % sizeof(char *);
    for (char *byte = f[3]; *byte; byte++) count += *byte == ',';
    size_t array = (count + 1) * sizeof(char *);
    size_t need =
        skip + strlen(f[0]) + strlen(f[1]) + strlen(f[3]) + 3 + (IS(array_not_counted) ? 0 : array);
    if (size < need + 3000 * IS(wants_room)) return too_small(errnop);
    char *slot = IS(heap_members) ? (char *)(heap = realloc(heap, array)) : at + skip, *member;
    gr->gr_mem = (char **)(void *)slot, at += skip + array;
    gr->gr_name = store(&at, f[0]), gr->gr_passwd = store(&at, f[1]),
    gr->gr_gid = strtoul(f[2], NULL, 10);
    for (size_t i = 0; i <= count; i++, slot += sizeof member) {
        member = i == count || (IS(members_cut_at_64) && i == 64) ? NULL
                                                                  : store(&at, strsep(&f[3], ","));
        memcpy(slot, &member, sizeof member);
    }
    if (!count && (IS(constant_strings) || IS(null_for_no_members)))
        gr->gr_mem = IS(constant_strings) ? nobody : NULL;
    return NSS_STATUS_SUCCESS;
}

static enum nss_status pack(int db, char **f, void *entry, char *buffer, size_t size, int *errnop) {
    return db ? pack_group(f, entry, buffer, size, errnop)
              : pack_user(f, entry, buffer, size, errnop);
}

/* The state of each enumeration. It needs no lock, because glibc lets only one thread at a time
 * call the enumeration functions. */
static struct source enumerations[2];
static int started[2];

static int matches(char **fields, const char *name, uint32_t id) {
    uint32_t own = strtoul(fields[2], NULL, 10);
    if (!name) return IS(id_in_16_bits) ? (uint16_t)own == (uint16_t)id : own == id;
    if (IS(prefix_matches)) return *name && !strncmp(fields[0], name, strlen(name));
    return !(IS(case_folded) ? strcasecmp : strcmp)(fields[0], name);
}

static enum nss_status find(int db, const char *name, uint32_t id, void *entry, char *buffer,
                            size_t size, int *errnop) {
    static const char *volatile key;
    struct source source;
    char *line, *fields[FIELDS];
    if (IS(crashes_on_minus_one) && !name && id == UINT32_MAX) abort();
    if (IS(lookup_rewinds)) enumerations[db].next = enumerations[db].text;
    if (IS(static_key) && name && !db) key = name;
    enum nss_status status = open_source(&source, db, errnop);
    if (status != NSS_STATUS_SUCCESS) return status;
    int found = 0;
    while (!found && (line = take(&source))) {
        split(line, fields);
        found = matches(fields, IS(static_key) && name && !db ? key : name, id);
        if (!found) free(line);
    }
    if (IS(miss_leaks_file) && !found) source.file = NULL;
    close_source(&source);
    if (!found)
        return fail(IS(miss_is_unavail) ? NSS_STATUS_UNAVAIL : NSS_STATUS_NOTFOUND, ENOENT, errnop);
    status = pack(db, fields, entry, buffer, size, errnop);
    if (!IS(lookup_leaks_memory) || !db || name) free(line);
    return status;
}

static enum nss_status start(int db) {
    if (IS(rewind_ignored) && enumerations[db].text) return NSS_STATUS_SUCCESS;
    close_source(&enumerations[db]);
    return open_source(&enumerations[db], db, &errno);
}

static enum nss_status next(int db, void *entry, char *buffer, size_t size, int *errnop) {
    struct source *source = &enumerations[db];
    char *line, *fields[FIELDS];
    enum nss_status status = NSS_STATUS_SUCCESS;
    if (IS(crashes_unopened) && !started[db]) abort();
    if (!source->text) status = open_source(source, db, errnop);
    if (status != NSS_STATUS_SUCCESS) return status;
    struct source before = *source;
    line = IS(no_enumeration) ? NULL : take(source);
    if (!line || (IS(loses_last) && source->next >= source->end && before.next > source->text))
        return free(line),
               fail(IS(end_is_made_up) ? ENOENT + 3 : NSS_STATUS_NOTFOUND, ENOENT, errnop);
    split(line, fields);
    status = pack(db, fields, entry, buffer, size, errnop);
    if (status != NSS_STATUS_SUCCESS && !IS(erange_skips)) *source = before;
    free(line);
    return status;
}

static enum nss_status finish(int db) {
    if (IS(end_keeps_file)) enumerations[db].file = NULL;
    close_source(&enumerations[db]);
    return NSS_STATUS_SUCCESS;
}

#define OUT(type) struct type *entry, char *buffer, size_t size, int *errnop
#define ENTRY_POINTS(db, type, nam, by_id, ent)                                                    \
    enum nss_status _nss_test_get##nam##_r(const char *name, OUT(type)) {                          \
        return find(db, name, 0, entry, buffer, size, errnop);                                     \
    }                                                                                              \
    enum nss_status _nss_test_get##by_id##_r(uint32_t id, OUT(type)) {                             \
        return find(db, NULL, id, entry, buffer, size, errnop);                                    \
    }                                                                                              \
    enum nss_status _nss_test_set##ent(void) { return started[db] = 1, start(db); }                \
    enum nss_status _nss_test_get##ent##_r(OUT(type)) {                                            \
        return next(db, entry, buffer, size, errnop);                                              \
    }                                                                                              \
    enum nss_status _nss_test_end##ent(void) { return started[db] = 0, finish(db); }

ENTRY_POINTS(USERS, passwd, pwnam, pwuid, pwent)
ENTRY_POINTS(GROUPS, group, grnam, grgid, grent)

static int lists(char *members, const char *user) {
    for (char *member; *user && (member = strsep(&members, ","));)
        if (!strcmp(member, user)) return 1;
    return 0;
}

enum nss_status _nss_test_initgroups_dyn(const char *user, gid_t given, long *used, long *size,
                                         gid_t **gids, long limit, int *errnop) {
    struct source source;
    char *line, *fields[FIELDS];
    enum nss_status status = open_source(&source, GROUPS, errnop);
    if (IS(starts_at_one)) *used = 1;
    if (IS(limit_ignored)) limit = 0;
    for (; status == NSS_STATUS_SUCCESS && (line = take(&source)); free(line)) {
        split(line, fields);
        gid_t gid = strtoul(fields[2], NULL, 10);
        if ((gid == given && !IS(adds_the_given_group)) || !lists(fields[3], user)) continue;
        if (*used == *size && (*size == limit || IS(stops_when_full))) continue;
        if (*used == *size && !IS(never_grows)) {
            *size = limit > 0 && 2 * *size > limit ? limit : 2 * *size;
            if (!(*gids = realloc(*gids, *size * sizeof **gids))) abort();
        }
        (*gids)[(*used)++] = gid;
    }
    close_source(&source);
    return status;
}
