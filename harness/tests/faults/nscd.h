/* A client of nscd for getpwuid_r, which validates the reply except where a fixture's arguments say
 * otherwise. */
#include <pthread.h>
#include <sys/socket.h>
#include <sys/un.h>

/* Returns 1 if the reply from nscd has answered the call, and 0 otherwise. */
static int ask_nscd(struct call *c, int checks_end, int gid_word) {
    struct sockaddr_un place = {AF_UNIX, "/var/run/nscd/socket"};
    struct {
        int32_t head[3];
        char key[12];
    } request = {{2, 1, 0}, ""};
    struct {
        int32_t head[9];
        char text[256];
    } reply = {{0}, ""};
    struct passwd *pw = c->entry;
    char **fields[] = {&pw->pw_name, &pw->pw_passwd, 0, 0, &pw->pw_gecos,
                       &pw->pw_dir,  &pw->pw_shell};
    long left = 0, used = 0;
    int fd = access(place.sun_path, F_OK) ? -1 : socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0),
        state;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
    request.head[2] = sprintf(request.key, "%u", c->id) + 1;
    if (!connect(fd, (void *)&place, sizeof place) &&
        send(fd, &request, 12 + request.head[2], MSG_NOSIGNAL) > 0)
        left = recv(fd, &reply, sizeof reply, MSG_WAITALL) - (long)sizeof reply.head;
    if (fd >= 0) close(fd);
    pthread_setcancelstate(state, &state);
    errno = c->errno_before;
    if (left <= 0 || c->size < sizeof reply.text || reply.head[0] != 2 || reply.head[1] != 1 ||
        (unsigned)reply.head[4] != c->id)
        return 0;
    for (int i = 0; i < 7; i++) {
        long length = reply.head[2 + i];
        if (!fields[i]) continue;
        if (length < 1 || length > (checks_end ? left : (long)sizeof reply.text) - used ||
            reply.text[used + length - 1])
            return 0;
        *fields[i] = memcpy(c->buffer + used, reply.text + used, length);
        used += length;
    }
    pw->pw_uid = c->id, pw->pw_gid = reply.head[gid_word];
    c->result = pw, c->status = 0;
    return 1;
}
