/* An NSS module with five services. For a service NAME, the files NAME.passwd and NAME.group hold
 * its entries, and NAME.behaviour may hold the words `unavailable`, `busy` and `needs=BYTES`. They
 * are in the folder $PWCONFORM_SERVICES, or else in /etc. Each call reads them anew. */
#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <nss.h>
#include <pwd.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct service {
    const char *name;
    /* Where the enumerations of passwd and of group stand, in bytes. */
    size_t positions[2];
};

/* The arguments of one call that returns an entry. If `position` is set, the call asks for the next
 * entry of an enumeration. Otherwise it looks up `name`, or `id` if `name` is null. */
struct service_query {
    struct passwd *user;
    struct group *group;
    char *buffer;
    size_t size;
    size_t *position;
    const char *name;
    uint32_t id;
};

/* Returns the text of one of the service's files, for the caller to free. A file that is not there
 * is empty. The result is NULL if the file cannot be read. errno stays as it was. */
static char *service_text(const struct service *service, const char *suffix) {
    const char *folder = getenv("PWCONFORM_SERVICES");
    char path[4200];
    int saved_errno = errno;
    if (!folder || strlen(folder) > 4096)
        folder = "/etc";
    strcat(strcat(strcat(strcpy(path, folder), "/"), service->name), suffix);
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    off_t size = fd >= 0 ? lseek(fd, 0, SEEK_END) : errno == ENOENT ? 0 : -1;
    char *text = size < 0 ? NULL : calloc(size + 1, 1);
    if (text && size > 0 && pread(fd, text, size, 0) != size) {
        free(text);
        text = NULL;
    }
    if (fd >= 0)
        close(fd);
    errno = saved_errno;
    return text;
}

static uint32_t service_number(const char *digits) {
    uint32_t number = 0;
    while (*digits >= '0' && *digits <= '9')
        number = 10 * number + (*digits++ - '0');
    return number;
}

static enum nss_status service_fails(enum nss_status status, int error, int *errnop) {
    *errnop = error;
    return status;
}

/* Says whether the service answers a call whose buffer has `size` bytes. */
static enum nss_status service_status(const struct service *service, size_t size, int *errnop) {
    enum nss_status status = NSS_STATUS_SUCCESS;
    char *words = service_text(service, ".behaviour");
    if (!words)
        return service_fails(NSS_STATUS_UNAVAIL, EIO, errnop);
    const char *needs = strstr(words, "needs=");
    if (needs && size < service_number(needs + strlen("needs=")))
        status = service_fails(NSS_STATUS_TRYAGAIN, ERANGE, errnop);
    else if (strstr(words, "unavailable"))
        status = service_fails(NSS_STATUS_UNAVAIL, ECONNREFUSED, errnop);
    else if (strstr(words, "busy"))
        status = service_fails(NSS_STATUS_TRYAGAIN, EBUSY, errnop);
    free(words);
    return status;
}

/* Returns the text up to the next `separator`, and moves `*rest` past that. */
static char *service_cut(char **rest, char separator) {
    char *start = *rest;
    while (**rest && **rest != separator)
        ++*rest;
    if (**rest)
        *(*rest)++ = 0;
    return start;
}

/* Returns the start of a line's third field, which is the uid or the gid. */
static const char *service_id_field(const char *line) {
    return strchr(strchr(line, ':') + 1, ':') + 1;
}

/* Parses the line into the query's struct and buffer. Returns 0 if the buffer is too small. */
static int service_fill(const struct service_query *query, const char *line) {
    size_t used = strlen(line) + 1;
    char *rest = query->buffer;
    if (used > query->size)
        return 0;
    memcpy(rest, line, used);
    if (query->user) {
        query->user->pw_name = service_cut(&rest, ':');
        query->user->pw_passwd = service_cut(&rest, ':');
        query->user->pw_uid = service_number(service_cut(&rest, ':'));
        query->user->pw_gid = service_number(service_cut(&rest, ':'));
        query->user->pw_gecos = service_cut(&rest, ':');
        query->user->pw_dir = service_cut(&rest, ':');
        query->user->pw_shell = rest;
        return 1;
    }
    query->group->gr_name = service_cut(&rest, ':');
    query->group->gr_passwd = service_cut(&rest, ':');
    query->group->gr_gid = service_number(service_cut(&rest, ':'));
    used += -((uintptr_t)query->buffer + used) % sizeof(char *);
    query->group->gr_mem = (char **)(query->buffer + used);
    for (char **member = query->group->gr_mem;; member++) {
        used += sizeof(char *);
        if (used > query->size)
            return 0;
        *member = *rest ? service_cut(&rest, ',') : NULL;
        if (!*member)
            return 1;
    }
}

static int service_wants(const struct service_query *query, const char *line) {
    if (!query->name)
        return service_number(service_id_field(line)) == query->id;
    size_t length = strcspn(line, ":");
    return strlen(query->name) == length && memcmp(line, query->name, length) == 0;
}

static enum nss_status service_answer(const struct service *service, struct service_query query,
                                      int *errnop) {
    enum nss_status status = service_status(service, query.size, errnop);
    if (status != NSS_STATUS_SUCCESS)
        return status;
    char *text = service_text(service, query.user ? ".passwd" : ".group");
    if (!text)
        return service_fails(NSS_STATUS_UNAVAIL, EIO, errnop);
    status = NSS_STATUS_NOTFOUND;
    for (char *rest = text; *rest && status == NSS_STATUS_NOTFOUND;) {
        const char *line = service_cut(&rest, '\n');
        if (query.position ? line < text + *query.position : !service_wants(&query, line))
            continue;
        if (!service_fill(&query, line)) {
            status = service_fails(NSS_STATUS_TRYAGAIN, ERANGE, errnop);
            break;
        }
        status = NSS_STATUS_SUCCESS;
        if (query.position)
            *query.position = rest - text;
    }
    free(text);
    return status;
}

static enum nss_status service_rewind(struct service *service, int is_group) {
    int unused_error;
    service->positions[is_group] = 0;
    return service_status(service, SIZE_MAX, &unused_error);
}

/* Implements initgroups_dyn: appends the gid of each group that lists the user, except `base`. */
static enum nss_status service_groups(const struct service *service, const char *user, gid_t base,
                                      long *count, long *room, gid_t **gids, long limit,
                                      int *errnop) {
    enum nss_status status = service_status(service, SIZE_MAX, errnop);
    if (status != NSS_STATUS_SUCCESS)
        return status;
    char *text = service_text(service, ".group");
    if (!text)
        return service_fails(NSS_STATUS_UNAVAIL, EIO, errnop);
    status = NSS_STATUS_NOTFOUND;
    for (char *rest = text; *rest && (limit <= 0 || *count < limit);) {
        char *line = service_cut(&rest, '\n');
        gid_t gid = service_number(service_id_field(line));
        int is_member = 0;
        for (char *members = strrchr(line, ':') + 1; *members;)
            is_member |= strcmp(service_cut(&members, ','), user) == 0;
        if (!is_member || gid == base)
            continue;
        if (*count == *room) {
            gid_t *larger = realloc(*gids, (*room + 1) * sizeof(gid_t));
            if (!larger) {
                status = service_fails(NSS_STATUS_TRYAGAIN, ENOMEM, errnop);
                break;
            }
            *gids = larger;
            ++*room;
        }
        (*gids)[(*count)++] = gid;
        status = NSS_STATUS_SUCCESS;
    }
    free(text);
    return status;
}

/* Defines an entry point that gives one entry. The last arguments are fields of its query. */
#define SERVICE_ENTRY(NAME, function, parameters, ...)                                             \
    enum nss_status _nss_##NAME##_##function(parameters, char *buffer, size_t size, int *errnop) { \
        struct service_query query = {.buffer = buffer, .size = size, __VA_ARGS__};                \
        return service_answer(&service_##NAME, query, errnop);                                     \
    }

#define SERVICE_KEY(key, entry) key, entry

#define SERVICE_LOOKUPS(NAME)                                                                      \
    static struct service service_##NAME = {#NAME, {0, 0}};                                        \
    SERVICE_ENTRY(NAME, getpwnam_r, SERVICE_KEY(const char *name, struct passwd *user),            \
                  .name = name, .user = user)                                                      \
    SERVICE_ENTRY(NAME, getpwuid_r, SERVICE_KEY(uid_t id, struct passwd *user), .id = id,          \
                  .user = user)                                                                    \
    SERVICE_ENTRY(NAME, getgrnam_r, SERVICE_KEY(const char *name, struct group *group),            \
                  .name = name, .group = group)                                                    \
    SERVICE_ENTRY(NAME, getgrgid_r, SERVICE_KEY(gid_t id, struct group *group), .id = id,          \
                  .group = group)

#define SERVICE_REWIND(NAME, function, is_group)                                                   \
    enum nss_status _nss_##NAME##_##function(void) {                                               \
        return service_rewind(&service_##NAME, is_group);                                          \
    }

#define SERVICE_ENUMERATIONS(NAME)                                                                 \
    SERVICE_REWIND(NAME, setpwent, 0)                                                              \
    SERVICE_REWIND(NAME, endpwent, 0)                                                              \
    SERVICE_REWIND(NAME, setgrent, 1)                                                              \
    SERVICE_REWIND(NAME, endgrent, 1)                                                              \
    SERVICE_ENTRY(NAME, getpwent_r, struct passwd *user, .user = user,                             \
                  .position = &service_##NAME.positions[0])                                        \
    SERVICE_ENTRY(NAME, getgrent_r, struct group *group, .group = group,                           \
                  .position = &service_##NAME.positions[1])

#define SERVICE_INITGROUPS(NAME)                                                                   \
    enum nss_status _nss_##NAME##_initgroups_dyn(const char *user, gid_t base, long *count,        \
                                                 long *room, gid_t **gids, long limit,             \
                                                 int *errnop) {                                    \
        return service_groups(&service_##NAME, user, base, count, room, gids, limit, errnop);      \
    }

SERVICE_LOOKUPS(alpha)
SERVICE_ENUMERATIONS(alpha)
SERVICE_INITGROUPS(alpha)

SERVICE_LOOKUPS(beta)
SERVICE_ENUMERATIONS(beta)
SERVICE_INITGROUPS(beta)

SERVICE_LOOKUPS(gamma)
SERVICE_ENUMERATIONS(gamma)
SERVICE_INITGROUPS(gamma)

SERVICE_LOOKUPS(noenum)
SERVICE_INITGROUPS(noenum)

SERVICE_LOOKUPS(noinitgroups)
SERVICE_ENUMERATIONS(noinitgroups)
