/* Lends a call memory with guards around it, and reads what the call returned without crashing on a
 * pointer that leads nowhere.
 *
 * A guard is a run of known bytes that is checked after the call. A fence is a page that cannot be
 * read or written, so that touching it crashes the call. */

/* The size of the guard on each side of the caller's struct, and on each side of the buffer. */
enum { STRUCT_GUARD = 128, BUFFER_GUARD = 4000, GUARD_BYTE = 0x5a };
/* A buffer is filled with FILL_BYTE only this far, so that most of a huge one is never touched. */
enum { FILL_LIMIT = 1 << 18 };
/* A new arena is this much larger than the buffer, so that growing buffers seldom need another. */
enum { ARENA_SLACK = 1 << 20 };
enum { MAX_THREADS = 16, READABLE_SLOTS = 16 };

union entry {
    struct passwd pw;
    struct group gr;
};

/* The memory and the settings with which one thread makes calls. */
struct caller {
    /* The static result that the last call returned, or null, and the code of that call. */
    const void *last_result;
    uint32_t last_code;
    /* For an operation with PLACEMENT_ALIASED_KEY, its name in that result, or null. */
    const char *aliased_name;
    /* A mapping that ends at a fence, and the buffer that has been lent from it. */
    char *arena, *buffer;
    size_t arena_size, size;
    /* Holds the caller's struct between guards, and nothing else. */
    char *struct_page;
    /* Whether the present call has a buffer, in which its whole result ought to lie. */
    int has_buffer;
    /* During a call, an address in the frame that makes it. Otherwise 0. */
    volatile uintptr_t stack_mark;
    /* How many more calls find struct_page protected, which pauses them. */
    int pauses_left;
    int step_role;
    /* Whether this is one of several threads. It cannot then be told which opened a descriptor. */
    int is_thread;
    /* Whether each record goes to the outbox at once, instead of being compared with others. */
    int commits_each_call;
    /* The blocks of 4 KiB that have been found readable. Each is stored as its number plus one, in
     * the slot that the low bits of that choose. */
    uintptr_t readable[READABLE_SLOTS];
    /* What has been found wrong with the present call so far. */
    uint32_t flaws;
    /* The finished records, the present call's blob, and its strings. */
    struct bytes out, blob, arguments;
    /* The records of two rounds of a soak or of a thread. */
    struct bytes this_round, previous_round;
};
/* The first is the main thread's. */
static struct caller callers[1 + MAX_THREADS];
static char *struct_pages;

/* The most bytes that are read of one result: a few times all that the process has been sent.
 * Past that, a string or a list of members is taken to have no end. */
static size_t read_limit = 4096;

/* Where the caller's struct passwd or struct group is. */
static char *own_struct(const struct caller *c) {
    return c->struct_page + STRUCT_GUARD;
}

static size_t struct_size(int is_group) {
    return is_group ? sizeof(struct group) : sizeof(struct passwd);
}

/* Whether a guard still holds only GUARD_BYTE. `length` is a multiple of 8. */
static int is_intact(const char *guard, size_t length) {
    uint64_t word, changed = 0;
    for (size_t i = 0; i < length; i += sizeof word) {
        __builtin_memcpy(&word, guard + i, sizeof word);
        changed |= word ^ (GUARD_BYTE * 0x0101010101010101ull);
    }
    return !changed;
}

/* Makes `c->buffer` a filled buffer between guards, or returns 0 if there is not that much address
 * space. A fenced buffer ends at the arena's fence, and has no guard after it. */
static int lend_buffer(struct caller *c, uint64_t size, size_t offset, int is_fenced) {
    uint64_t needed = size + 4 * page_size;
    if (needed > SIZE_MAX / 4)
        return 0;
    if (needed > c->arena_size) {
        size_t arena_size = (needed + ARENA_SLACK) / page_size * page_size;
        char *arena = map(arena_size + page_size, MAP_PRIVATE);
        if (!arena)
            return 0;
        if (c->arena)
            munmap(c->arena, c->arena_size + page_size);
        mprotect(arena + arena_size, page_size, PROT_NONE);
        c->arena = arena;
        c->arena_size = arena_size;
    }
    c->buffer = c->arena + (is_fenced ? c->arena_size - size : page_size + offset);
    c->size = size;
    memset(c->buffer - BUFFER_GUARD, GUARD_BYTE, BUFFER_GUARD);
    memset(c->buffer, FILL_BYTE, size < FILL_LIMIT ? size : FILL_LIMIT);
    if (!is_fenced)
        memset(c->buffer + size, GUARD_BYTE, BUFFER_GUARD);
    return 1;
}

/* Asks the kernel to write the byte to a file, which fails where reading it would crash. */
static int is_byte_readable(struct caller *c, const char *at) {
    uintptr_t key = ((uintptr_t)at >> 12) + 1, *slot = &c->readable[key % READABLE_SLOTS];
    if (*slot != key && pwrite(FD_SCRATCH, at, 1, 0) != 1)
        return 0;
    *slot = key;
    return 1;
}

/* `length` is at most a block. */
static int is_readable(struct caller *c, const void *at, size_t length) {
    return is_byte_readable(c, at) && is_byte_readable(c, (const char *)at + length - 1);
}

static int is_in_buffer(const struct caller *c, const void *at, size_t length) {
    uintptr_t offset = (uintptr_t)at - (uintptr_t)c->buffer;
    return c->has_buffer && offset <= c->size && length <= c->size - offset;
}

/* Returns whether the bytes can be read, and notes a flaw if they ought to lie in the buffer and do
 * not. */
static int check_pointer(struct caller *c, const void *at, size_t length) {
    if (is_in_buffer(c, at, length))
        return 1;
    if (c->has_buffer)
        c->flaws |= FLAW_POINTS_OUTSIDE;
    return is_readable(c, at, length);
}

/* Adds a field to the blob: one of FIELD_*, the text, and a NUL. */
static void add_field(struct caller *c, char tag, const char *text, size_t length) {
    add_bytes(&c->blob, &tag, 1);
    add_bytes(&c->blob, text, length);
    add_bytes(&c->blob, "", 1);
}

/* Returns the end of the string, or null if it is unreadable or has no end. A string that starts in
 * the buffer is cut off at the buffer's end. */
static const char *string_end(struct caller *c, const char *text) {
    const char *end = 0, *at = text;
    if (is_in_buffer(c, text, 1)) {
        end = memchr(text, 0, c->buffer + c->size - text);
        if (!end) {
            c->flaws |= FLAW_UNTERMINATED;
            end = c->buffer + c->size;
        }
        return (size_t)(end - text) > read_limit ? text + read_limit : end;
    }
    while (!end && (size_t)(at - text) <= read_limit && check_pointer(c, at, 1)) {
        size_t rest_of_page = page_size - (uintptr_t)at % page_size;
        end = memchr(at, 0, rest_of_page);
        at += rest_of_page;
    }
    return end && (size_t)(end - text) <= read_limit ? end : 0;
}

/* Adds a field for the string. Returns 0 if it is null or unreadable. */
static int read_string(struct caller *c, const char *text) {
    const char *end = text ? string_end(c, text) : 0;
    if (end)
        add_field(c, FIELD_TEXT, text, end - text);
    else
        add_field(c, text ? FIELD_UNREADABLE : FIELD_NULL, "", 0);
    return end != 0;
}

/* Adds a field for gr_mem itself, which is empty if the list can be read, and then one for each
 * member. */
static void read_members(struct caller *c, const char *slot) {
    char *member;
    if (!slot || !check_pointer(c, slot, sizeof member)) {
        add_field(c, slot ? FIELD_UNREADABLE : FIELD_NULL, "", 0);
        return;
    }
    add_field(c, FIELD_TEXT, "", 0);
    if ((uintptr_t)slot % sizeof member)
        c->flaws |= FLAW_MISALIGNED;
    /* An empty member takes one byte of the file, and two of the blob. */
    while (c->blob.length / 2 <= read_limit && check_pointer(c, slot, sizeof member)) {
        memcpy(&member, slot, sizeof member);
        if (!member || !read_string(c, member))
            return;
        slot += sizeof member;
    }
    add_field(c, FIELD_UNREADABLE, "", 0);
}

/* Adds a field for a member that the struct may lack. It is then an empty string. */
#define READ_OPTIONAL(c, entry, member)                                                            \
    do {                                                                                           \
        IF_HAVE(member, read_string(c, entry.member));                                             \
        if (!HAVE_##member)                                                                        \
            add_field(c, FIELD_TEXT, "", 0);                                                       \
    } while (0)

/* Adds the fields of the struct to the blob, and its ids to `r`. The blob stays empty if the struct
 * cannot be read. */
static void read_entry(struct caller *c, int is_group, const void *at, struct record *r) {
    union entry entry;
    if (at != own_struct(c) && !is_readable(c, at, struct_size(is_group)))
        return;
    memcpy(&entry, at, struct_size(is_group));
    if (is_group) {
        r->id = entry.gr.gr_gid;
        read_string(c, entry.gr.gr_name);
        READ_OPTIONAL(c, entry.gr, gr_passwd);
        read_members(c, (const char *)entry.gr.gr_mem);
    } else {
        r->id = entry.pw.pw_uid;
        r->primary_gid = entry.pw.pw_gid;
        read_string(c, entry.pw.pw_name);
        READ_OPTIONAL(c, entry.pw, pw_passwd);
        READ_OPTIONAL(c, entry.pw, pw_gecos);
        read_string(c, entry.pw.pw_dir);
        read_string(c, entry.pw.pw_shell);
    }
}
