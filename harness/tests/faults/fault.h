/* Turns the host libc into a faulty one, as a library to preload.
 *
 * Each fixture defines fault(), which sees every call and makes the real one through real().
 * Its first line says what the tests demand of it:
 *
 *     RULE in FILTER         `check --filter FILTER` must give a new finding of RULE
 *     RULE in FILTER, data   and, since it shows only on unusual data, `fuzz` must find it too
 *
 * Compiled for dietlibc, which is static, it defines __wrap_NAME for the linker's --wrap=NAME.
 */
#define _GNU_SOURCE
#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <pwd.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>

#ifdef __dietlibc__
#include "static.h"
#else
#include <dlfcn.h>
#define WRAPPER(name) name
#define REAL(name) (void (*)(void)) dlsym(RTLD_NEXT, name)
#endif

enum shape { NAME, ID, SET, NEXT, END, READ, PUT, GETPW, LIST, LOGIN, CUSERID, SYSCONF };

struct call {
    const char *function;
    enum shape shape;
    int group, reentrant;
    const char *name;
    unsigned id;
    void *entry;
    char *buffer;
    size_t size;
    FILE *file;
    int *count;
    /* What the call returns. There is no field for errno: a fixture sets errno itself. */
    void *result;
    long status;
    int errno_before, leave_result;
};

static void fault(struct call *c);

#define LOOKUP(c) ((c)->shape == NAME || (c)->shape == ID)
#define ENUMERATION(c) ((c)->shape == NEXT || (c)->shape == READ)
#define FOUND(c) ((LOOKUP(c) || ENUMERATION(c)) && (c)->result)
#define PW(c) (FOUND(c) && !(c)->group ? (struct passwd *)(c)->result : NULL)
#define GR(c) (FOUND(c) && (c)->group ? (struct group *)(c)->result : NULL)
#define IS(c, name) (!strcmp((c)->function, name))
#define PATH(c) ((c)->group ? "/etc/group" : "/etc/passwd")
#define AS(result, ...) ((result(*)(__VA_ARGS__))f)
#define OUTPUTS void *, char *, size_t, void **

static inline void real(struct call *c) {
    int error = errno;
    void (*f)(void) = REAL(c->function);
    errno = error;
    switch (c->shape + 100 * c->reentrant) {
    case NAME: c->result = AS(void *, const char *)(c->name); break;
    case ID: c->result = AS(void *, unsigned)(c->id); break;
    case NEXT:
    case LOGIN: c->result = AS(void *, void)(); break;
    case READ: c->result = AS(void *, FILE *)(c->file); break;
    case CUSERID: c->result = AS(void *, char *)(c->buffer); break;
    case 100 + NAME:
        c->status =
            AS(int, const char *, OUTPUTS)(c->name, c->entry, c->buffer, c->size, &c->result);
        break;
    case 100 + ID:
        c->status = AS(int, unsigned, OUTPUTS)(c->id, c->entry, c->buffer, c->size, &c->result);
        break;
    case 100 + NEXT: c->status = AS(int, OUTPUTS)(c->entry, c->buffer, c->size, &c->result); break;
    case 100 + READ:
        c->status = AS(int, FILE *, OUTPUTS)(c->file, c->entry, c->buffer, c->size, &c->result);
        break;
    case 100 + LOGIN: c->status = AS(int, char *, size_t)(c->buffer, c->size); break;
    case PUT: c->status = AS(int, void *, FILE *)(c->entry, c->file); break;
    case GETPW: c->status = AS(int, unsigned, char *)(c->id, c->buffer); break;
    case LIST:
        c->status =
            AS(int, const char *, unsigned, char *, int *)(c->name, c->id, c->buffer, c->count);
        break;
    case SYSCONF: c->status = AS(long, int)(c->id); break;
    default: f();
    }
}

/* Calls a function of the real libc that takes nothing, and leaves errno alone. */
static inline void *behind(const char *function) {
    int error = errno;
    struct call c = {.function = function, .shape = *function == 'g' ? NEXT : SET};
    real(&c);
    errno = error;
    return c.result;
}

static inline void miss(struct call *c) {
    c->result = NULL, c->status = c->reentrant && ENUMERATION(c) ? ENOENT : 0;
    errno = c->errno_before;
}

static inline void fail(struct call *c, int error) { c->result = NULL, c->status = errno = error; }

/* Whether the real call failed for a reason other than a small buffer or a miss. */
static inline int failed(const struct call *c) {
    int error = c->reentrant ? c->status : errno;
    return !c->result && error && error != c->errno_before && error != ERANGE && error != ENOENT;
}

static inline size_t members(const struct group *group) {
    size_t count = 0;
    while (group->gr_mem[count]) count++;
    return count;
}

/* Answers a lookup from the first line that `take` accepts, which it may also edit. Lookups that
 * find no such line are left to the real libc. */
static inline void lookup_with(struct call *c, int (*take)(struct call *, char *line)) {
    static __thread union {
        struct passwd pw;
        struct group gr;
    } entries[2];
    static __thread char *storage[2];
    FILE *file = LOOKUP(c) ? fopen(PATH(c), "re") : NULL;
    char *line = NULL, *copy = NULL;
    size_t capacity = 0;
    while (file && !copy && getline(&line, &capacity, file) > 0) {
        char *roomy = calloc(1, strlen(line) + 16);
        if (roomy && take(c, strcpy(roomy, line)) && *roomy)
            copy = roomy;
        else
            free(roomy);
    }
    if (file) fclose(file);
    free(line), errno = c->errno_before;
    if (!copy) {
        real(c);
        return;
    }
    struct call one = *c;
    one.function = c->group ? "fgetgrent_r" : "fgetpwent_r", one.shape = READ, one.reentrant = 1;
    if (!c->reentrant) {
        one.size = 10 * strlen(copy) + 64, one.entry = &entries[c->group];
        if (!(one.buffer = realloc(storage[c->group], one.size))) {
            free(copy), fail(c, ENOMEM);
            return;
        }
        storage[c->group] = one.buffer;
    }
#ifdef __dietlibc__
    /* dietlibc's lookups close the enumeration. This one does too, so that it differs only in its
     * answer. */
    behind(c->group ? "endgrent" : "endpwent");
    one.status = parse(copy, c->group, one.entry, one.buffer, one.size, &one.result);
#else
    if (!(one.file = fmemopen(copy, strlen(copy), "r"))) {
        free(copy), fail(c, ENOMEM);
        return;
    }
    real(&one), fclose(one.file);
#endif
    free(copy), errno = c->errno_before;
    c->result = one.result, c->status = one.status;
    if (!one.result && one.status != ERANGE) c->status = 0, real(c);
}

/* Whether the line's first field is the name looked up, ignoring its first `skip` bytes. */
static inline int names(const struct call *c, const char *line, size_t skip) {
    return c->shape == NAME && *c->name && !strncmp(line + skip, c->name, strlen(c->name)) &&
           line[skip + strlen(c->name)] == ':';
}

/* Returns the start of field `index`, or the line's end if it has too few fields. */
static inline char *field(char *line, int index) {
    while (index-- && *(line = strchrnul(line, ':'))) line++;
    return line;
}

#define TEXT_OF(words) #words
#define TEXT(words) TEXT_OF(words)
#define CALL(shape_, group_, ...)                                                                  \
    struct call c = {.function = __func__ + sizeof TEXT(WRAPPER()) - 1,                            \
                     .shape = shape_,                                                              \
                     .group = group_,                                                              \
                     .errno_before = errno,                                                        \
                     __VA_ARGS__};                                                                 \
    fault(&c)
#define REENTRANT(shape_, group_, ...)                                                             \
    CALL(shape_, group_, .reentrant = 1, .entry = entry, .buffer = buffer, .size = size,           \
         __VA_ARGS__);                                                                             \
    if (!c.leave_result) *result = c.result;                                                       \
    return c.status
#define TAIL(type) type *entry, char *buffer, size_t size, type **result
#define TWINS(type, G, nam, by_id, ent)                                                            \
    type *WRAPPER(get##nam)(const char *name) {                                                    \
        CALL(NAME, G, .name = name);                                                               \
        return c.result;                                                                           \
    }                                                                                              \
    type *WRAPPER(get##by_id)(unsigned id) {                                                       \
        CALL(ID, G, .id = id);                                                                     \
        return c.result;                                                                           \
    }                                                                                              \
    type *WRAPPER(get##ent)(void) {                                                                \
        CALL(NEXT, G, );                                                                           \
        return c.result;                                                                           \
    }                                                                                              \
    type *WRAPPER(fget##ent)(FILE * file) {                                                        \
        CALL(READ, G, .file = file);                                                               \
        return c.result;                                                                           \
    }                                                                                              \
    void WRAPPER(set##ent)(void) { CALL(SET, G, ); }                                               \
    void WRAPPER(end##ent)(void) { CALL(END, G, ); }                                               \
    int WRAPPER(put##ent)(const type *entry, FILE *file) {                                         \
        CALL(PUT, G, .entry = (void *)entry, .file = file);                                        \
        return c.status;                                                                           \
    }                                                                                              \
    int WRAPPER(get##nam##_r)(const char *name, TAIL(type)) { REENTRANT(NAME, G, .name = name); }  \
    int WRAPPER(get##by_id##_r)(unsigned id, TAIL(type)) { REENTRANT(ID, G, .id = id); }           \
    int WRAPPER(get##ent##_r)(TAIL(type)) { REENTRANT(NEXT, G, ); }                                \
    int WRAPPER(fget##ent##_r)(FILE * file, TAIL(type)) { REENTRANT(READ, G, .file = file); }

TWINS(struct passwd, 0, pwnam, pwuid, pwent)
TWINS(struct group, 1, grnam, grgid, grent)
int WRAPPER(getpw)(uid_t id, char *buffer) {
    CALL(GETPW, 0, .id = id, .buffer = buffer);
    return c.status;
}
int WRAPPER(getgrouplist)(const char *name, gid_t id, gid_t *gids, int *count) {
    CALL(LIST, 1, .name = name, .id = id, .buffer = (char *)gids, .size = *count, .count = count);
    return c.status;
}
char *WRAPPER(getlogin)(void) {
    CALL(LOGIN, 0, );
    return c.result;
}
int WRAPPER(getlogin_r)(char *buffer, size_t size) {
    CALL(LOGIN, 0, .reentrant = 1, .buffer = buffer, .size = size);
    return c.status;
}
char *WRAPPER(cuserid)(char *buffer) {
    CALL(CUSERID, 0, .buffer = buffer);
    return c.result;
}
long WRAPPER(sysconf)(int name) {
    CALL(SYSCONF, 0, .id = name);
    return c.status;
}
