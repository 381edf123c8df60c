/* Gives this process mounts of its own, in a user namespace where its uid and gid are `id`. */
static void enter_namespace(unsigned id) {
    char uid_map[32];
    char gid_map[32];
    snprintf(uid_map, sizeof uid_map, "%u %u 1", id, geteuid());
    snprintf(gid_map, sizeof gid_map, "%u %u 1", id, getegid());
    if (unshare(CLONE_NEWUSER | CLONE_NEWNS) != 0)
        fail_setup("unshare");
    write_file("/proc/self/setgroups", "deny", strlen("deny"));
    write_file("/proc/self/uid_map", uid_map, strlen(uid_map));
    write_file("/proc/self/gid_map", gid_map, strlen(gid_map));
}
