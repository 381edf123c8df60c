/* Hides /etc and /var/run behind empty folders that only this process sees. */
static void isolate(int id) {
    char uids[32], gids[32];
    sprintf(uids, "%u %u 1", id, geteuid()), sprintf(gids, "%u %u 1", id, getegid());
    if (unshare(CLONE_NEWUSER | CLONE_NEWNS)) perror("unshare"), exit(2);
    put("/proc/self/setgroups", "deny", 4);
    put("/proc/self/uid_map", uids, strlen(uids));
    put("/proc/self/gid_map", gids, strlen(gids));
    if (mount("", "/etc", "tmpfs", 0, NULL)) perror("/etc"), exit(2);
    if (mount("", "/var/run", "tmpfs", 0, NULL)) perror("/var/run"), exit(2);
    put("/etc/nsswitch.conf", "passwd: files\ngroup: files\n", 27);
}
