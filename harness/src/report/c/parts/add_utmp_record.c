static void add_utmp_record(int type, const char *line, const char *user) {
    struct utmp record = {.ut_type = type, .ut_host = "host"};
    int fd = open("/var/run/utmp", O_WRONLY | O_APPEND);
    memcpy(record.ut_line, line, strlen(line));
    memcpy(record.ut_user, user, strlen(user));
    if (write(fd, &record, sizeof record) < 0 || close(fd) != 0)
        fail_setup("utmp");
}
