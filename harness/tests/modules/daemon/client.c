/* An NSS module that asks server.c, with lawful and faulty variants. Build it with -DVARIANT=NAME.
 * tests/suite/daemons.rs says what each variant must give. */
#define _GNU_SOURCE
#include <errno.h>
#include <grp.h>
#include <nss.h>
#include <pwd.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "protocol.h"

enum variant {
    correct,          /* Connects for each request */
    keeps_connection, /* Lawful: it fails once when the connection turns out to be dead */
    absent_is_miss,   /* Gives NOTFOUND if it cannot connect */
    raises_sigpipe,   /* Writes to its kept connection without MSG_NOSIGNAL */
    never_reconnects, /* Keeps a connection that is dead */
    gives_up,         /* Never tries again once it could not connect */
    loses_position,   /* Reconnects in mid-enumeration, and starts from the first entry */
    trusts_length,    /* Does not check that the whole line has come */
    waits_for_ever,   /* Reads on at the end of the stream */
};

#define IS(name) (VARIANT == name)
#define KEEPS_CONNECTION                                                                           \
    (IS(keeps_connection) || IS(raises_sigpipe) || IS(never_reconnects) || IS(loses_position))

static __thread int connection = -1;
static uint32_t positions[2];

static enum nss_status fail(enum nss_status status, int error, int *errnop) {
    *errnop = error;
    return status;
}

static void hang_up(void) {
    close(connection);
    connection = -1;
}

static int open_connection(void) {
    static int has_given_up;
    struct sockaddr_un address = {.sun_family = AF_UNIX, .sun_path = SOCKET_PATH};
    connection = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (!has_given_up && connect(connection, (struct sockaddr *)&address, sizeof address) == 0)
        return 1;
    has_given_up = IS(gives_up);
    hang_up();
    return 0;
}

static int send_all(const void *bytes, size_t size) {
    int flags = IS(raises_sigpipe) ? 0 : MSG_NOSIGNAL;
    return size == 0 || send(connection, bytes, size, flags) == (ssize_t)size;
}

static int receive_all(void *bytes, size_t size) {
    for (size_t received = 0; received < size;) {
        ssize_t count = read(connection, (char *)bytes + received, size - received);
        if (count > 0)
            received += count;
        else if (count == 0 ? !IS(waits_for_ever) : errno != EINTR)
            return 0;
    }
    return 1;
}

/* On success, `*line` is from malloc. */
static enum nss_status ask(struct request request, const char *name, char **line, int *errnop) {
    if (connection < 0 && !open_connection())
        return fail(IS(absent_is_miss) ? NSS_STATUS_NOTFOUND : NSS_STATUS_UNAVAIL, ENOENT, errnop);
    uint32_t length = 0;
    request.name_length = strlen(name);
    int is_sent = send_all(&request, sizeof request) && send_all(name, request.name_length);
    if (!is_sent && IS(loses_position)) {
        hang_up();
        if (request.question == BY_POSITION) request.number = positions[request.database] = 0;
        return ask(request, name, line, errnop);
    }
    *line = is_sent && receive_all(&length, sizeof length) ? calloc(length + 1, 1) : NULL;
    int is_whole = *line && (receive_all(*line, length) || IS(trusts_length));
    if (!KEEPS_CONNECTION || (!is_whole && !IS(never_reconnects))) hang_up();
    if (is_whole && length > 0) return NSS_STATUS_SUCCESS;
    free(*line);
    if (is_whole) return fail(NSS_STATUS_NOTFOUND, ENOENT, errnop);
    return fail(NSS_STATUS_UNAVAIL, EIO, errnop);
}

static char *next_field(char **rest, const char *separator) {
    return *rest ? strsep(rest, separator) : "";
}

static void parse_user(char *line, struct passwd *user) {
    user->pw_name = next_field(&line, ":");
    user->pw_passwd = next_field(&line, ":");
    user->pw_uid = strtoul(next_field(&line, ":"), NULL, 10);
    user->pw_gid = strtoul(next_field(&line, ":"), NULL, 10);
    user->pw_gecos = next_field(&line, ":");
    user->pw_dir = next_field(&line, ":");
    user->pw_shell = next_field(&line, ":");
}

static void parse_group(char *line, struct group *group, char **members) {
    group->gr_name = next_field(&line, ":");
    group->gr_passwd = next_field(&line, ":");
    group->gr_gid = strtoul(next_field(&line, ":"), NULL, 10);
    group->gr_mem = members;
    while (line && *line) *members++ = next_field(&line, ",");
    *members = NULL;
}

static enum nss_status get(struct request request, const char *name, void *entry, char *buffer,
                           size_t size, int *errnop) {
    char *line;
    enum nss_status status = ask(request, name, &line, errnop);
    if (status != NSS_STATUS_SUCCESS) return status;
    size_t pointers = 2;
    for (const char *comma = line; (comma = strchr(comma, ',')); comma++) pointers++;
    size_t padding = -(uintptr_t)buffer % sizeof(char *);
    size_t start = request.database == GROUP ? padding + pointers * sizeof(char *) : 0;
    if (start + strlen(line) >= size)
        status = fail(NSS_STATUS_TRYAGAIN, ERANGE, errnop);
    else if (request.database == PASSWD)
        parse_user(strcpy(buffer, line), entry);
    else
        parse_group(strcpy(buffer + start, line), entry, (char **)(buffer + padding));
    free(line);
    positions[request.database] += request.question == BY_POSITION && status == NSS_STATUS_SUCCESS;
    return status;
}

#define ROOM char *buffer, size_t size, int *errnop
#define GET(database, question, number, name)                                                      \
    get((struct request){database, question, number, 0}, name, entry, buffer, size, errnop)

enum nss_status _nss_client_getpwnam_r(const char *name, struct passwd *entry, ROOM) {
    return GET(PASSWD, BY_NAME, 0, name);
}

enum nss_status _nss_client_getpwuid_r(uid_t uid, struct passwd *entry, ROOM) {
    return GET(PASSWD, BY_ID, uid, "");
}

enum nss_status _nss_client_getpwent_r(struct passwd *entry, ROOM) {
    return GET(PASSWD, BY_POSITION, positions[PASSWD], "");
}

enum nss_status _nss_client_getgrnam_r(const char *name, struct group *entry, ROOM) {
    return GET(GROUP, BY_NAME, 0, name);
}

enum nss_status _nss_client_getgrgid_r(gid_t gid, struct group *entry, ROOM) {
    return GET(GROUP, BY_ID, gid, "");
}

enum nss_status _nss_client_getgrent_r(struct group *entry, ROOM) {
    return GET(GROUP, BY_POSITION, positions[GROUP], "");
}

static enum nss_status rewind_enumeration(enum database database) {
    positions[database] = 0;
    return NSS_STATUS_SUCCESS;
}

enum nss_status _nss_client_setpwent(void) { return rewind_enumeration(PASSWD); }
enum nss_status _nss_client_endpwent(void) { return rewind_enumeration(PASSWD); }
enum nss_status _nss_client_setgrent(void) { return rewind_enumeration(GROUP); }
enum nss_status _nss_client_endgrent(void) { return rewind_enumeration(GROUP); }

enum nss_status _nss_client_initgroups_dyn(const char *user, gid_t base, long *start, long *size,
                                           gid_t **groups, long limit, int *errnop) {
    for (uint32_t index = 0; limit <= 0 || *start < limit; index++) {
        char *line;
        struct request request = {GROUP, BY_MEMBER, index, 0};
        enum nss_status status = ask(request, user, &line, errnop);
        if (status != NSS_STATUS_SUCCESS)
            return status == NSS_STATUS_NOTFOUND && index > 0 ? NSS_STATUS_SUCCESS : status;
        char *rest = line;
        next_field(&rest, ":");
        next_field(&rest, ":");
        gid_t gid = strtoul(next_field(&rest, ":"), NULL, 10);
        free(line);
        if (gid == base) continue;
        if (*start == *size) {
            gid_t *larger = realloc(*groups, (*size + 1) * sizeof gid);
            if (!larger) return fail(NSS_STATUS_TRYAGAIN, ENOMEM, errnop);
            *groups = larger;
            ++*size;
        }
        (*groups)[(*start)++] = gid;
    }
    return NSS_STATUS_SUCCESS;
}
