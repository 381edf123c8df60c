/* A correct NSS module, nss_test, that reads two files. -DVARIANT=name turns it into one of those
 * below. Each row gives the rule that it breaks, and a filter for the cases that show that.
 * -DDRIFTS adds a user whose entry changes with each lookup. */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <nss.h>
#include <pwd.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>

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
    wants_a_mib,          /* lawful in buffers/small-passwd */
    keeps_a_pool,         /* lawful in basics/three */
    reallocs_in_place,    /* lawful in members/few */
    private_groups,       /* lawful in basics/three */
    supplies_id_range,    /* lawful in basics/three */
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
    realloc_one_over,     /* writes-in-bounds in members/few */
    leaks_beside_pool,    /* no-descriptor-leak in basics/miss */
    mib_one_byte_over,    /* writes-in-bounds in buffers/small-passwd */
    never_has_room,       /* erange-ends in basics/one-entry */
    root_one_byte_over,   /* writes-in-bounds in module/own-entries */
    private_group_over,   /* writes-in-bounds in module/own-entries */
    miss_is_root,         /* entry-not-invented in basics/miss */
    uids_are_signed,      /* entry-found in ids/32-bit */
    name_wraps_to_id,     /* key-matches in basics/three */
    gecos_in_password,    /* field-exact in basics/three */
    starts_at_one,        /* initgroups-keeps-array in members/few */
    adds_the_given_group, /* lawful: initgroups-leaves-out in members/base-group */
};
#ifndef VARIANT
#define VARIANT correct
#endif
#define IS(name) (VARIANT == name)
#define SUPPLIES_ROOT (IS(supplies_root) || IS(root_one_byte_over))
#define HAS_PRIVATE_GROUPS (IS(private_groups) || IS(private_group_over))
#define EXTRA_ROOM (IS(wants_room) ? 3000 : IS(wants_a_mib) || IS(mib_one_byte_over) ? 1 << 20 : 0)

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
    size_t size = SUPPLIES_ROOT ? strlen(own[db]) : 0, room = 4096;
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
    int is_over = IS(one_byte_over) || IS(mib_one_byte_over) ||
                  (IS(root_one_byte_over) && !strcmp(f[0], "root"));
    if (size + is_over < need + EXTRA_ROOM) return too_small(errnop);
    if (EXTRA_ROOM > 3000) at += EXTRA_ROOM; /* The start of the buffer is scratch space. */
    pw->pw_name = store(&at, f[0]), pw->pw_passwd = store(&at, f[1]);
    pw->pw_uid = strtoul(f[2], NULL, 10), pw->pw_gid = strtoul(f[IS(gid_is_uid) ? 2 : 3], NULL, 10);
    pw->pw_gecos = store(&at, f[4]), pw->pw_dir = store(&at, f[5]), pw->pw_shell = store(&at, f[6]);
    if (IS(gecos_in_password) && *f[1]) pw->pw_gecos = pw->pw_passwd + strlen(f[1]) / 2;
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
    if (size < need + EXTRA_ROOM) return too_small(errnop);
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
    if (IS(uids_are_signed) && !name && id > INT32_MAX) return 0;
    if (IS(name_wraps_to_id) && name && strtoull(name, NULL, 10) > UINT32_MAX)
        return own == (uint32_t)strtoull(name, NULL, 10);
    if (!name) return IS(id_in_16_bits) ? (uint16_t)own == (uint16_t)id : own == id;
    if (IS(prefix_matches)) return *name && !strncmp(fields[0], name, strlen(name));
    return !(IS(case_folded) ? strcasecmp : strcmp)(fields[0], name);
}

/* Opens one more of eight descriptors that stay open, as a pool of connections would. */
static void fill_pool(void) {
    static _Atomic int calls;
    if (calls < 8 && calls++ < 8) open("/", O_RDONLY | O_CLOEXEC);
}

/* Gives the group that has a user's name and uid, and that user as its member. */
static enum nss_status find_private_group(const char *name, uint32_t id, struct group *entry,
                                          char *buffer, size_t size, int *errnop) {
    struct source users;
    char *line, *user[FIELDS];
    enum nss_status status = open_source(&users, USERS, errnop);
    if (status != NSS_STATUS_SUCCESS) return status;
    status = NSS_STATUS_NOTFOUND;
    for (; status == NSS_STATUS_NOTFOUND && (line = take(&users)); free(line)) {
        split(line, user);
        if (!matches(user, name, id) || strchr(user[0], ',')) continue;
        char *fields[] = {user[0], "", user[2], user[0]};
        status = pack_group(fields, entry, buffer, size + IS(private_group_over), errnop);
    }
    close_source(&users);
    return status == NSS_STATUS_NOTFOUND ? fail(status, ENOENT, errnop) : status;
}

/* Answers a lookup that the file has no line for. */
static enum nss_status supply(int db, const char *name, uint32_t id, void *entry, char *buffer,
                              size_t size, int *errnop) {
    char number[16], own_name[24];
    snprintf(number, sizeof number, "%u", id);
    snprintf(own_name, sizeof own_name, "range-%u", id);
    if (HAS_PRIVATE_GROUPS && db) return find_private_group(name, id, entry, buffer, size, errnop);
    if (IS(supplies_id_range) && !db && !name && id >> 16 == 1)
        return pack(db, (char *[]){own_name, "x", number, number, "", "/", "/s"}, entry, buffer,
                    size, errnop);
    if (IS(miss_is_root) && !db && name)
        return pack(db, (char *[]){(char *)name, "x", "0", "0", "", "/", "/s"}, entry, buffer, size,
                    errnop);
    return fail(IS(miss_is_unavail) ? NSS_STATUS_UNAVAIL : NSS_STATUS_NOTFOUND, ENOENT, errnop);
}

#ifdef DRIFTS
/* The gecos of the user "cy" says how many lookups there have been, in any process. */
static void count_lookups(char **fields, int is_lookup) {
    static __thread char gecos[32];
    struct stat counter = {0};
    int fd = open(FOLDER "/lookups", O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0666);
    if (fd >= 0 && write(fd, ".", is_lookup) >= 0) fstat(fd, &counter);
    close(fd);
    snprintf(gecos, sizeof gecos, "seen %ld times", (long)counter.st_size);
    if (!strcmp(fields[0], "cy")) fields[4] = gecos;
}
#else
#define count_lookups(fields, is_lookup) (void)0
#endif

static enum nss_status find(int db, const char *name, uint32_t id, void *entry, char *buffer,
                            size_t size, int *errnop) {
    static const char *volatile key;
    struct source source;
    char *line, *fields[FIELDS];
    if (IS(crashes_on_minus_one) && !name && id == UINT32_MAX) abort();
    if (IS(keeps_a_pool) || IS(leaks_beside_pool)) fill_pool();
    if (IS(never_has_room) && db && !name) return too_small(errnop);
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
    if ((IS(miss_leaks_file) || IS(leaks_beside_pool)) && !found) source.file = NULL;
    close_source(&source);
    if (!found) return supply(db, name, id, entry, buffer, size, errnop);
    count_lookups(fields, 1);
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
    count_lookups(fields, 0);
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
    if (IS(reallocs_in_place) || IS(realloc_one_over))
        if (!(*gids = realloc(*gids, *size * sizeof **gids))) abort();
    for (; status == NSS_STATUS_SUCCESS && (line = take(&source)); free(line)) {
        split(line, fields);
        gid_t gid = strtoul(fields[2], NULL, 10);
        if ((gid == given && !IS(adds_the_given_group)) || !lists(fields[3], user)) continue;
        if (*used == *size && (*size == limit || IS(stops_when_full))) continue;
        if (*used > *size && IS(realloc_one_over)) continue;
        if (*used == *size && !IS(never_grows) && !IS(realloc_one_over)) {
            *size = limit > 0 && 2 * *size > limit ? limit : 2 * *size;
            if (!(*gids = realloc(*gids, *size * sizeof **gids))) abort();
        }
        (*gids)[(*used)++] = gid;
    }
    close_source(&source);
    return status;
}

/* It stands for the entry points of other databases. */
enum nss_status _nss_test_endspent(void) { return NSS_STATUS_SUCCESS; }
