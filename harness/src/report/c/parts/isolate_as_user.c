/* Hides /etc and /var/run behind empty folders that only this process sees. */
static void isolate_as_user(unsigned uid) {
    const char *nsswitch = "passwd: files\ngroup: files\n";
    enter_namespace(uid);
    if (mount("", "/etc", "tmpfs", 0, NULL) != 0)
        fail_setup("/etc");
    if (mount("", "/var/run", "tmpfs", 0, NULL) != 0)
        fail_setup("/var/run");
    write_file("/etc/nsswitch.conf", nsswitch, strlen(nsswitch));
}
