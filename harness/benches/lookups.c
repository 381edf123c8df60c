/* Times each kind of call on files of N lines, in nanoseconds. Keys are those of the last line. */
#define _GNU_SOURCE
#include <assert.h>
#include <fcntl.h>
#include <grp.h>
#include <pwd.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mount.h>
#include <time.h>
#include <unistd.h>

static char buffer[1024], block[65536], user[32], group[32];
static struct passwd pw, *pw_result;
static struct group gr, *gr_result;
static int lines;

static int read_all(const char *path) {
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    while (read(fd, block, sizeof block) > 0) continue;
    return !close(fd);
}

static int enumerate_passwd(void) {
    int count = 0;
    for (setpwent(); getpwent();) count++;
    return endpwent(), count == lines;
}

static int enumerate_group(void) {
    int count = 0;
    for (setgrent(); getgrent();) count++;
    return endgrent(), count == lines;
}

static int stream_passwd(void) {
    int count = 0;
    FILE *file = fopen("/etc/passwd", "r");
    while (fgetpwent(file)) count++;
    return !fclose(file) && count == lines;
}

static int group_list(void) {
    gid_t gids[8];
    int count = 8;
    return getgrouplist(user, 7, gids, &count) == 2;
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1e9 + time.tv_nsec;
}

/* Each call must give the right answer, so that a failure cannot pass for speed. */
#define TIME(name, works)                                                                          \
    do {                                                                                           \
        long count = 0;                                                                            \
        assert(works);                                                                             \
        double start = now();                                                                      \
        for (; now() - start < 3e7; count += batch)                                                \
            for (int i = 0; i < batch; i++) assert(works);                                         \
        printf("%s %f\n", name, (now() - start) / count);                                          \
    } while (0)

static void write_file(const char *path, const char *format, int id) {
    FILE *file = fopen(path, "w");
    assert(file && fprintf(file, format, id) > 0 && !fclose(file));
}

/* Mounts the working directory over /etc, for this process alone. */
static void isolate(void) {
    int uid = geteuid(), gid = getegid();
    assert(!unshare(CLONE_NEWUSER | CLONE_NEWNS));
    write_file("/proc/self/setgroups", "deny", 0);
    write_file("/proc/self/uid_map", "0 %d 1", uid),
        write_file("/proc/self/gid_map", "0 %d 1", gid);
    assert(!mount(".", "/etc", "", MS_BIND, NULL) && !mount("none", "/var/run", "tmpfs", 0, NULL));
}

int main(int count, char **words) {
    lines = count == 2 ? atoi(words[1]) : 1;
    isolate();
    int batch = 1 + 2000 / lines;
    sprintf(user, "user%d", lines), sprintf(group, "group%d", lines);
    TIME("passwd", read_all("/etc/passwd"));
    TIME("getpwnam_r", !getpwnam_r(user, &pw, buffer, sizeof buffer, &pw_result) && pw_result);
    TIME("getpwuid_r",
         !getpwuid_r(1000 + lines, &pw, buffer, sizeof buffer, &pw_result) && pw_result);
    TIME("getpwnam", getpwnam(user));
    TIME("getpwent", enumerate_passwd());
    TIME("fgetpwent", stream_passwd());
    TIME("group", read_all("/etc/group"));
    TIME("getgrnam_r", !getgrnam_r(group, &gr, buffer, sizeof buffer, &gr_result) && gr_result);
    TIME("getgrgid_r",
         !getgrgid_r(1000 + lines, &gr, buffer, sizeof buffer, &gr_result) && gr_result);
    TIME("getgrent", enumerate_group());
    TIME("getgrouplist", group_list());
    return 0;
}
