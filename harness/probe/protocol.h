/* The protocol's constants. Do not edit: harness/src/run/wire/c_header.rs generates this file from
 * the Rust definitions, which say what each constant means. */

enum {
    PROTOCOL_VERSION = 1,
    TICK_MS = 25,
    STEP_WINDOW = 16,
    INHERITABLE_SHIFT = 8,
    FIRST_HIGH_FLAW = 16,
    FILL_BYTE = 165,
    MAX_DUMPED_STACK = 2097152,
};

enum {
    OP_HELLO = 100,
    OP_WRITE = 101,
    OP_OPEN = 102,
    OP_REWIND = 103,
    OP_OPEN_OUTPUT = 104,
    OP_TERMINAL = 105,
    OP_FETCH = 106,
    OP_REREAD = 107,
    OP_THREADS = 108,
    OP_SOAK = 109,
    OP_RESET = 110,
    OP_QUIT = 111,
    OP_FEED = 112,
    OP_CATCH_CRASHES = 113,
    OP_CLOSE_ALL = 114,
};

enum {
    PLACEMENT_NORMAL = 0,
    PLACEMENT_FENCED_END = 1,
    PLACEMENT_FENCED_START = 2,
    PLACEMENT_NEGATIVE_COUNT = 3,
    PLACEMENT_NULL_ARRAY = 4,
    PLACEMENT_ALIASED_KEY = 5,
};

enum {
    WRITE_IN_PLACE = 0,
    WRITE_RENAME = 1,
    WRITE_REMOVE = 2,
    WRITE_DIRECTORY = 3,
    WRITE_SYMLINK = 4,
};

enum {
    CONDITION_NORMAL = 0,
    CONDITION_NO_DESCRIPTORS = 1,
    CONDITION_CANCEL_PENDING = 2,
    CONDITION_CANCEL_DISABLED = 3,
    CONDITION_CANCEL_ON_SIGNAL = 4,
    CONDITION_NEW_THREAD = 5,
    CONDITION_THREAD_EXIT = 6,
    CONDITION_AT_EXIT = 7,
    CONDITION_CHILD = 8,
    CONDITION_LOW_MEMORY = 256,
};

enum {
    STATUS_RETURNED = 0,
    STATUS_UNSUPPORTED = 1,
    STATUS_SKIPPED = 2,
    STATUS_SIGNALLED = 3,
    STATUS_EXITED = 4,
    STATUS_HUNG = 5,
    STATUS_DONE = 6,
    STATUS_STAGING_FAILED = 7,
    STATUS_CANCELLED = 8,
    STATUS_NOT_CANCELLED = 9,
    STATUS_CRASH_DUMP = 10,
};

enum {
    DUMP_CALL = 0,
    DUMP_CONTEXT = 1,
    DUMP_STACK = 2,
    DUMP_MAPS = 3,
};

enum {
    POINTER_NULL = 0,
    POINTER_SET = 1,
    POINTER_UNTOUCHED = 2,
    POINTER_ELSEWHERE = 3,
};

enum {
    ABILITY_FENCES = 1,
    ABILITY_CONDITIONS = 2,
    ABILITY_CANCELS = 4,
    ABILITY_SANITIZED = 8,
    ABILITY_EDGES = 16,
    ABILITY_CRASH_DUMPS = 32,
    ABILITY_COUNTS_MANY_DESCRIPTORS = 64,
    ABILITY_CONTEXTS = 128,
};

enum {
    MEMBER_PW_PASSWD = 1,
    MEMBER_PW_GECOS = 2,
    MEMBER_GR_PASSWD = 4,
};

enum {
    FLAW_WROTE_BEFORE = 1,
    FLAW_WROTE_AFTER = 2,
    FLAW_WROTE_AROUND_STRUCT = 4,
    FLAW_POINTS_OUTSIDE = 8,
    FLAW_UNTERMINATED = 16,
    FLAW_MISALIGNED = 32,
    FLAW_CLOSED_DESCRIPTOR = 64,
    FLAW_CHANGED_ARGUMENT = 128,
    FLAW_CHANGED_CANCELLATION = 256,
    FLAW_WROTE_OUTPUT = 512,
    FLAW_ARRAY_UNFILLED = 1024,
    FLAW_ARRAY_OVERRUN = 2048,
    FLAW_ARRAY_ALTERED = 4096,
    FLAW_ARRAY_PAST_LIMIT = 8192,
    FLAW_ARRAY_HAS_BASE = 16384,
    FLAW_MID_LINE = 32768,
    FLAW_USED_DESCRIPTOR = 65536,
};

enum {
    FIELD_TEXT = 115,
    FIELD_NULL = 110,
    FIELD_UNREADABLE = 119,
};

/* clang-format off */
#define FUNCTIONS(X) \
    X(getpwnam) \
    X(getpwnam_r) \
    X(getpwuid) \
    X(getpwuid_r) \
    X(setpwent) \
    X(getpwent) \
    X(getpwent_r) \
    X(endpwent) \
    X(fgetpwent) \
    X(fgetpwent_r) \
    X(putpwent) \
    X(getgrnam) \
    X(getgrnam_r) \
    X(getgrgid) \
    X(getgrgid_r) \
    X(setgrent) \
    X(getgrent) \
    X(getgrent_r) \
    X(endgrent) \
    X(fgetgrent) \
    X(fgetgrent_r) \
    X(putgrent) \
    X(getpw) \
    X(getgrouplist) \
    X(getlogin) \
    X(getlogin_r) \
    X(cuserid) \
    X(sysconf)
/* clang-format on */

/* clang-format off */
#define NAME_VARIABLES(X) \
    X("LOGNAME") \
    X("USER") \
    X("USERNAME") \
    X("LNAME") \
    X("LOGIN") \
    X("SUDO_USER")
/* clang-format on */
