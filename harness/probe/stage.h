/* The operations that are not calls. Those that return an int return nonzero, with errno set, if
 * they fail. */

/* The strings are the path, the data, and a temporary path for WRITE_RENAME. An earlier case may
 * have left a file or an empty directory at the path. */
static int write_file(const struct op *op) {
    size_t length;
    const char *path = op_string(op, 0, 0), *data = op_string(op, 1, &length);
    if (op->write_mode != WRITE_IN_PLACE && op->write_mode != WRITE_RENAME) {
        if (unlink(path))
            rmdir(path);
        if (op->write_mode == WRITE_REMOVE)
            return 0;
        return op->write_mode == WRITE_SYMLINK ? symlink(data, path) : mkdir(path, 0755);
    }
    const char *to = op->write_mode == WRITE_RENAME ? op_string(op, 2, 0) : path;
    struct timeval mtime = {op->mtime_seconds, op->mtime_microseconds}, times[2] = {mtime, mtime};
    int fd = open(to, O_WRONLY | O_CREAT | O_TRUNC, 0644);
    if (fd < 0 && !rmdir(to))
        fd = open(to, O_WRONLY | O_CREAT | O_TRUNC, 0644);
    if (fd < 0 || write_all(fd, data, length) < length || close(fd) || utimes(to, times))
        return -1;
    if (op->write_mode == WRITE_IN_PLACE)
        return 0;
    rmdir(path);
    return rename(to, path);
}

/* Opens a pipe that holds `data`. A child process writes the part that does not fit at once. */
static int open_pipe(int stream, const char *data, size_t length) {
    int ends[2];
    if (pipe(ends) || fcntl(ends[1], F_SETFL, O_NONBLOCK))
        return -1;
    size_t sent = write_all(ends[1], data, length);
    if (sent < length && !(streams[stream].writer = fork())) {
        for (int fd = 0; fd <= FD_SANITIZER_REPORT; fd++)
            if (fd != ends[1])
                close(fd);
        fcntl(ends[1], F_SETFL, 0);
        write_all(ends[1], data + sent, length - sent);
        _exit(0);
    }
    close(ends[1]);
    return streams[stream].writer < 0 ? -1 : adopt_stream(stream, ends[0], "r");
}

/* One string is the path of a file. With two, the second is the data for a pipe. If a file cannot
 * be opened, the stream stays closed, and the calls that would read it are skipped. */
static int open_input(const struct op *op) {
    size_t length;
    close_stream(op->stream);
    if (op->string_count == 1) {
        adopt_stream(op->stream, open(op_string(op, 0, 0), O_RDONLY), "r");
        return 0;
    }
    const char *data = op_string(op, 1, &length);
    return open_pipe(op->stream, data, length);
}

/* Opens the stream that put*ent writes. A device is unbuffered, so that the call itself meets any
 * error. */
static int open_output(const struct op *op) {
    int flags = op->is_device ? O_WRONLY : O_RDWR | O_CREAT | O_TRUNC;
    close_stream(OUTPUT_STREAM);
    reported_output = op->is_device ? -1 : 0;
    if (adopt_stream(OUTPUT_STREAM, open(op_string(op, 0, 0), flags, 0644), "w"))
        return -1;
    if (op->is_device)
        setvbuf(streams[OUTPUT_STREAM].file, 0, _IONBF, 0);
    return 0;
}

/* Opens `path` as descriptor `fd`. */
static int open_at(int fd, const char *path, int flags) {
    int opened = open(path, flags, 0600);
    if (opened < 0)
        return -1;
    if (opened == fd)
        return 0;
    return dup2(opened, fd) < 0 ? -1 : close(opened);
}

/* `path` is "-" to close the descriptor, or "" to restore what it was at the start. */
static int set_standard_fd(int fd, const char *path) {
    /* A number that was closed may be the libc's by now, and is then left alone. */
    if (!(own_fds >> fd & 1) && fcntl(fd, F_GETFD) >= 0)
        return 0;
    if (*path == '-') {
        close(fd);
        set_own(fd, 0);
        return 0;
    }
    if (*path ? open_at(fd, path, O_RDWR | O_NOCTTY)
              : dup2(fd ? FD_CAPTURE_WRITE : FD_NULL, fd) < 0)
        return -1;
    set_own(fd, 1);
    return 0;
}

#define WITH_COMMA(item) item,

/* The strings are the controlling terminal ("" for none), descriptors 0 to 2, and optionally the
 * value for LOGNAME and the variables like it. */
static int set_terminal(const struct op *op) {
    static const char *const variables[] = {NAME_VARIABLES(WITH_COMMA)};
    const char *terminal = op_string(op, 0, 0);
    const char *login_name = op->string_count > 4 ? op_string(op, 4, 0) : 0;
    ioctl(FD_TERMINAL, TIOCNOTTY, 0);
    close(FD_TERMINAL);
    if (*terminal &&
        (open_at(FD_TERMINAL, terminal, O_RDWR | O_NOCTTY) || ioctl(FD_TERMINAL, TIOCSCTTY, 0)))
        return -1;
    for (int fd = 0; fd < 3; fd++)
        if (set_standard_fd(fd, op_string(op, 1 + fd, 0)))
            return -1;
    for (size_t i = 0; i < sizeof variables / sizeof *variables; i++) {
        if (!login_name)
            unsetenv(variables[i]);
        else if (setenv(variables[i], login_name, 1))
            return -1;
    }
    return 0;
}

/* Adds a field for the path of each shared library, in the order in which symbols are looked up.
 * This reads the list that the loader keeps for debuggers, and so needs nothing of the libc. */
static void add_loaded_libraries(struct caller *c) {
    enum { DEBUG_TAG = 21 };
    struct library {
        uintptr_t base;
        const char *path;
        const void *dynamic;
        const struct library *next;
    };
    struct debug {
        int version;
        const struct library *program;
    };
    extern const struct dynamic {
        intptr_t tag;
        const struct debug *value;
    } dynamic_section[] __asm__("_DYNAMIC") __attribute__((weak));
    for (const struct dynamic *entry = dynamic_section; entry && entry->tag; entry++) {
        if (entry->tag != DEBUG_TAG || !entry->value || !entry->value->program)
            continue;
        for (const struct library *at = entry->value->program->next; at; at = at->next)
            if (at->path)
                add_field(c, FIELD_TEXT, at->path, strlen(at->path));
    }
}

/* Answers with the facts about this libc. The strings are the paths of the scratch file and of a
 * sanitizer's report. */
static int greet(struct caller *c, const struct op *op) {
    struct record r = {.op = op->index};
    const uint32_t one = 1;
#ifdef LIBC_NAME
    const char *name = libc_version ? "glibc" : LIBC_NAME;
    const char *version = libc_version ? libc_version() : "";
#else
    const char *name = "glibc", *version = libc_version();
#endif
    r.version = PROTOCOL_VERSION;
    r.pointer_size = sizeof(void *);
    r.big_endian = !*(const char *)&one;
    r.utmp_size = UTMP_SIZE;
    r.cuserid_size = CUSERID_SIZE;
    r.absent_members = (HAVE_pw_passwd ? 0 : MEMBER_PW_PASSWD) |
                       (HAVE_pw_gecos ? 0 : MEMBER_PW_GECOS) |
                       (HAVE_gr_passwd ? 0 : MEMBER_GR_PASSWD);
    r.abilities = ABILITY_FENCES | ABILITY_CONDITIONS | ABILITY_EDGES | ABILITY_CONTEXTS;
    r.abilities |= ABILITY_COUNTS_MANY_DESCRIPTORS;
    if (HAVE_crash_dumps)
        r.abilities |= ABILITY_CRASH_DUMPS;
    if (HAVE_cancel)
        r.abilities |= ABILITY_CANCELS;
#ifdef __SANITIZE_ADDRESS__
    if (op->string_count > 1 &&
        !open_at(FD_SANITIZER_REPORT, op_string(op, 1, 0), O_WRONLY | O_CREAT | O_APPEND)) {
        __sanitizer_set_report_fd((void *)FD_SANITIZER_REPORT);
        r.abilities |= ABILITY_SANITIZED;
    }
#endif
    for (int code = 0; code < FUNCTION_COUNT; code++)
        if (functions[code])
            r.functions |= 1u << code;
    if (open_at(FD_SCRATCH, op_string(op, 0, 0), O_RDWR | O_CREAT))
        return -1;
    add_field(c, FIELD_TEXT, name, strlen(name));
    add_field(c, FIELD_TEXT, version, strlen(version));
    add_loaded_libraries(c);
    add_record(&c->out, &r, &c->blob);
    return 0;
}

/* Answers with the start of a file, or with the error from opening it. */
static void fetch(struct caller *c, const struct op *op) {
    enum { FETCH_LIMIT = 4096 };
    struct record r = {.op = op->index};
    int fd = open(op_string(op, 0, 0), O_RDONLY);
    if (fd < 0) {
        r.error = errno;
    } else {
        char *at = extend(&c->blob, FETCH_LIMIT);
        c->blob.length = read_all(fd, at, FETCH_LIMIT);
        close(fd);
    }
    add_record(&c->out, &r, &c->blob);
}

/* Answers with the present content of each static result. */
static void reread(struct caller *c, const struct op *op) {
    for (uint32_t slot = 0; slot < SLOT_COUNT; slot++) {
        struct record r = {.op = op->index, .slot = slot};
        if (!static_results[slot])
            continue;
        c->blob.length = 0;
        c->has_buffer = 0;
        memset(c->readable, 0, sizeof c->readable);
        if (slot == SLOT_LOGIN)
            read_string(c, static_results[slot]);
        else
            read_entry(c, slot % 2, static_results[slot], &r);
        add_record(&c->out, &r, &c->blob);
    }
}

/* Calls endpwent and endgrent, and closes the streams, ready for another case. */
static void reset(void) {
    if (functions[END])
        functions[END]();
    if (functions[PAIRED_COUNT + END])
        functions[PAIRED_COUNT + END]();
    for (int i = 0; i < STREAM_COUNT; i++)
        close_stream(i);
    memset(static_results, 0, sizeof static_results);
    callers[0].last_result = 0;
}
