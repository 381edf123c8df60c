/* What fault.h needs on dietlibc: the real functions through the linker, and some that it lacks. */
#define WRAPPER(name) __wrap_##name
#define REAL(name) real_function(name)
#define _SC_LOGIN_NAME_MAX -1

/* clang-format off */
#define WRAPPED(X) \
    X(getpwnam) X(getpwnam_r) X(getpwuid) X(getpwuid_r) X(setpwent) X(getpwent) X(getpwent_r) \
    X(endpwent) X(fgetpwent) X(putpwent) X(getgrnam) X(getgrnam_r) X(getgrgid) X(getgrgid_r) \
    X(setgrent) X(getgrent) X(getgrent_r) X(endgrent) X(getgrouplist) X(getlogin) X(sysconf)
/* clang-format on */
#define DECLARE(name) void __real_##name(void);
#define MATCH(name)                                                                                \
    if (!strcmp(wanted, #name)) return __real_##name;
WRAPPED(DECLARE)

static inline void (*real_function(const char *wanted))(void) {
    WRAPPED(MATCH)
    abort();
}

static inline char *strchrnul(const char *text, int byte) {
    while (*text && *text != byte) text++;
    return (char *)text;
}

ssize_t getline(char **line, size_t *capacity, FILE *file) {
    size_t length = 0;
    for (int byte = 0; byte != '\n' && (byte = getc(file)) != EOF;) {
        if (length + 2 > *capacity) {
            char *larger = realloc(*line, 2 * length + 128);
            if (!larger) return -1;
            *line = larger, *capacity = 2 * length + 128;
        }
        (*line)[length++] = byte;
        (*line)[length] = 0;
    }
    return length ? (ssize_t)length : -1;
}

/* Cuts `text` at the next `separator`, and returns what follows. */
static inline char *after(char *text, int separator) {
    text = strchrnul(text, separator);
    if (*text) *text++ = 0;
    return text;
}

/* Parses one line into an entry, as fgetpwent_r and fgetgrent_r would. */
static inline int parse(char *line, int group, void *entry, char *buffer, size_t size,
                        void **result) {
    int colons = 0;
    for (char *at = line; *at; at++) colons += *at == ':';
    /* Odd lines are left to the libc, so that a fixture has no fault but its own. */
    *result = NULL;
    if (colons != (group ? 3 : 6) || !strchr(line, '\n') || isspace(*line)) return ENOENT;
    size_t room = 2 * sizeof(char *) + strlen(line) + 1;
    for (char *at = line; group && *at; at++) room += (*at == ',' || at == line) * sizeof(char *);
    if (size < room) return ERANGE;
    char *fields[7] = {strcpy(buffer + size - strlen(line) - 1, line)};
    after(fields[0], '\n');
    for (int i = 1; i < (group ? 4 : 7); i++) fields[i] = after(fields[i - 1], ':');
    for (int i = 2; i < 4 - group; i++)
        if (!*fields[i] || fields[i][strspn(fields[i], "0123456789")]) return ENOENT;
    if (group && !*fields[3]) return ENOENT;
    unsigned id = strtoul(fields[2], NULL, 10);
    if (group) {
        char **members = (char **)(buffer + -(uintptr_t)buffer % sizeof(char *));
        *(struct group *)entry = (struct group){fields[0], fields[1], id, members};
        for (char *at = fields[3]; *at; at = after(at, ',')) *members++ = at;
        *members = NULL;
    } else {
        *(struct passwd *)entry =
            (struct passwd){fields[0], fields[1], id,       strtoul(fields[3], NULL, 10),
                            fields[4], fields[5], fields[6]};
    }
    *result = entry;
    return 0;
}
