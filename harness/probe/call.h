/* Makes one call inside guards, and reports what it did. */

/* The last result of each group of non-reentrant functions. In the first two pairs, the user comes
 * before the group. */
enum { SLOT_DATABASE = 0, SLOT_STREAM = 2, SLOT_LOGIN = 4, SLOT_COUNT };
static void *static_results[SLOT_COUNT];

/* What a call is given, and what it gives back. */
struct invocation {
    /* This comes first, so that make_call can convert a pointer to it back. */
    struct attempt attempt;
    struct caller *caller;
    const struct op *op;
    /* The entry for put*ent. For a lookup, only the name is used. */
    union entry given;
    FILE *file;
    /* The returned pointer, or *result. */
    void *result;
    /* getgrouplist's *ngroups. */
    int count;
    int returned, error;
};

/* What a function does: the code of its passwd form, or its own if it has no group form. */
static int shape_of(uint32_t code) {
    return code < 2 * PAIRED_COUNT ? code % PAIRED_COUNT : code;
}

static int is_group_function(uint32_t code) {
    return code / PAIRED_COUNT == 1;
}

/* Whether the function stores an entry in a struct of the caller's. */
static int fills_struct(int shape) {
    return shape == BY_NAME_R || shape == BY_ID_R || shape == NEXT_R || shape == FGET_R;
}

/* What *result holds before a reentrant call: an address that no libc has a reason to store. */
static void *untouched_result(struct caller *c) {
    return c;
}

/* Copies the operation's strings, and points `given` at them. `c->arguments` gets a table of
 * pointers and the strings, and then a second copy of both, to compare with after the call. */
static void copy_arguments(struct caller *c, const struct op *op, union entry *given) {
    /* A group is sent as its name, its password, a marker for its list, and then its members. */
    enum { FIRST_MEMBER = 3 };
    const unsigned char *at = op->strings;
    size_t table_size = (op->string_count + FIRST_MEMBER) * sizeof(char *);
    size_t length, total = table_size;
    for (uint32_t i = 0; i < op->string_count; i++) {
        take_string(&at, &length);
        total += length + 1;
    }
    c->arguments.length = 0;
    char **table = (char **)(void *)extend(&c->arguments, 2 * total);
    char *next = (char *)table + table_size;
    memset(table, 0, table_size);
    at = op->strings;
    for (uint32_t i = 0; i < op->string_count; i++) {
        const char *text = take_string(&at, &length);
        table[i] = memcpy(next, text, length + 1);
        next += length + 1;
    }
    memcpy((char *)table + total, table, total);

    memset(given, 0, sizeof *given);
    if (op->code == PUT) {
        given->pw.pw_name = table[0];
        IF_HAVE(pw_passwd, given->pw.pw_passwd = table[1]);
        given->pw.pw_uid = op->id;
        given->pw.pw_gid = op->primary_gid;
        IF_HAVE(pw_gecos, given->pw.pw_gecos = table[2]);
        given->pw.pw_dir = table[3];
        given->pw.pw_shell = table[4];
    } else {
        given->gr.gr_name = table[0];
        IF_HAVE(gr_passwd, given->gr.gr_passwd = table[1]);
        given->gr.gr_gid = op->id;
        given->gr.gr_mem = table + FIRST_MEMBER;
    }
}

static int are_arguments_unchanged(const struct caller *c) {
    size_t half = c->arguments.length / 2;
    return !memcmp(c->arguments.data, c->arguments.data + half, half);
}

/* Replaces `*name` with a copy whose NUL is the last byte before a fence. Returns 0 on failure. */
static int fence_name(char **name) {
    static struct caller holder;
    size_t size = strlen(*name) + 1;
    if (!lend_buffer(&holder, size, 0, 1))
        return 0;
    *name = memcpy(holder.buffer, *name, size);
    return 1;
}

/* Whether `text` leads to a readable string that equals `name`. */
static int is_string(struct caller *c, const char *text, const char *name) {
    return text && string_end(c, text) && !strcmp(text, name);
}

/* Returns the copy of `name` in the last static result: the string itself, the entry's name, or one
 * of a group's members. Returns null if there is none. */
static const char *find_aliased_name(struct caller *c, const char *name) {
    int shape = shape_of(c->last_code), is_group = is_group_function(c->last_code);
    union entry entry;
    c->has_buffer = 0;
    memset(c->readable, 0, sizeof c->readable);
    if (shape == LOGIN || shape == CUSERID)
        return is_string(c, c->last_result, name) ? c->last_result : 0;
    if (!is_readable(c, c->last_result, struct_size(is_group)))
        return 0;
    memcpy(&entry, c->last_result, struct_size(is_group));
    const char *candidate = is_group ? entry.gr.gr_name : entry.pw.pw_name;
    for (size_t i = 0; i < read_limit && candidate; i++) {
        if (is_string(c, candidate, name))
            return candidate;
        if (!is_group || !is_readable(c, entry.gr.gr_mem + i, sizeof candidate))
            break;
        memcpy(&candidate, entry.gr.gr_mem + i, sizeof candidate);
    }
    return 0;
}

/* Casts `address` to a function with this result and these parameters. */
#define AS(result, ...) ((result(*)(__VA_ARGS__))address)
/* The parameters that the reentrant functions end with. */
#define OUTPUTS void *, char *, size_t, void **

/* Calls the function. Returns its int, or 0 if it returns a pointer or nothing. This is inlined so
 * that every stack frame below that of make_call is the libc's. */
static inline __attribute__((always_inline)) int invoke(struct invocation *call) {
    struct caller *c = call->caller;
    const struct op *op = call->op;
    function address = functions[op->code];
    const char *name = c->aliased_name ? c->aliased_name : call->given.gr.gr_name;
    void *entry = own_struct(c), **result = &call->result;
    switch (shape_of(op->code)) {
    case BY_NAME:
        *result = AS(void *, const char *)(name);
        return 0;
    case BY_ID:
        *result = AS(void *, uid_t)(op->id);
        return 0;
    case NEXT:
    case LOGIN:
        *result = AS(void *, void)();
        return 0;
    case FGET:
        *result = AS(void *, FILE *)(call->file);
        return 0;
    case CUSERID:
        *result = AS(void *, char *)(op->size ? c->buffer : 0);
        return 0;
    case BY_NAME_R:
        return AS(int, const char *, OUTPUTS)(name, entry, c->buffer, c->size, result);
    case BY_ID_R:
        return AS(int, uid_t, OUTPUTS)(op->id, entry, c->buffer, c->size, result);
    case NEXT_R:
        return AS(int, OUTPUTS)(entry, c->buffer, c->size, result);
    case FGET_R:
        return AS(int, FILE *, OUTPUTS)(call->file, entry, c->buffer, c->size, result);
    case PUT:
        return AS(int, void *, FILE *)(&call->given, call->file);
    case GETPW:
        return AS(int, uid_t, char *)(op->id, c->buffer);
    case GROUPLIST: {
        void *array = op->placement == PLACEMENT_NULL_ARRAY ? 0 : c->buffer;
        return AS(int, const char *, gid_t, void *, int *)(name, op->id, array, &call->count);
    }
    case LOGIN_R:
        return AS(int, char *, size_t)(c->buffer, c->size);
    case SYSCONF: {
        long limit = AS(long, int)(sysconf_names[op->id]);
        return limit >= INT32_MAX ? INT32_MAX : (int)limit;
    }
    default:
        address();
        return 0;
    }
}

static __attribute__((noinline)) void make_call(struct attempt *attempt) {
    struct invocation *call = (struct invocation *)attempt;
    call->caller->stack_mark = (uintptr_t)__builtin_frame_address(0);
    errno = call->op->error;
    call->returned = invoke(call);
    call->error = errno;
}

static int is_fenced_end(const struct op *op) {
    return shape_of(op->code) != PUT && op->placement == PLACEMENT_FENCED_END;
}

/* Lays out the buffer, the struct and the strings. Returns STATUS_RETURNED, or the status of a call
 * that cannot be made. */
static uint32_t prepare_call(struct invocation *call, uint64_t size) {
    struct caller *c = call->caller;
    const struct op *op = call->op;
    int shape = shape_of(op->code);
    if (!functions[op->code] || (shape == SYSCONF && sysconf_names[op->id] < 0))
        return STATUS_UNSUPPORTED;
    call->file = streams[shape == PUT ? OUTPUT_STREAM : op->stream].file;
    if (!call->file && (shape == FGET || shape == FGET_R || shape == PUT))
        return STATUS_SKIPPED;

    call->result = fills_struct(shape) ? untouched_result(c) : 0;
    call->count = op->placement == PLACEMENT_NEGATIVE_COUNT ? -1 : (int)size;
    c->has_buffer = fills_struct(shape) || shape == GETPW || shape == GROUPLIST ||
                    shape == LOGIN_R || (shape == CUSERID && size);
    if (shape == GROUPLIST)
        size *= sizeof(gid_t);
    if (shape == CUSERID)
        size = CUSERID_SIZE;
    if (c->has_buffer && !lend_buffer(c, size, op->offset, is_fenced_end(op)))
        return STATUS_SKIPPED;

    copy_arguments(c, op, &call->given);
    if (is_fenced_end(op) && op->string_count && !fence_name(&call->given.gr.gr_name))
        return STATUS_SKIPPED;
    memset(c->struct_page, GUARD_BYTE, 2 * STRUCT_GUARD + sizeof(union entry));
    memset(own_struct(c), FILL_BYTE, struct_size(is_group_function(op->code)));
    return STATUS_RETURNED;
}

/* Makes the call with its pages protected, and under its condition. */
static void invoke_guarded(struct invocation *call, const struct record *r) {
    struct caller *c = call->caller;
    const struct op *op = call->op;
    int pauses = c->pauses_left > 0;
    int starts_at_fence = c->has_buffer && (op->placement == PLACEMENT_FENCED_START ||
                                            op->placement == PLACEMENT_NEGATIVE_COUNT);
    if (pauses) {
        c->pauses_left--;
        mprotect(c->struct_page, page_size, PROT_NONE);
    }
    if (starts_at_fence)
        mprotect(c->buffer - page_size, page_size, PROT_NONE);
    shared->op = op->index;
    shared->size_low = r->size_low;
    shared->size_high = r->size_high;
    shared->progress++;
    shared->timeout_ticks = op->timeout_ticks;

    step_before_call(c->step_role);
    run_under_condition(&call->attempt);
    c->stack_mark = 0;
    step_after_call(c->step_role);

    if (starts_at_fence)
        mprotect(c->buffer - page_size, page_size, PROT_READ | PROT_WRITE);
    if (pauses)
        mprotect(c->struct_page, page_size, PROT_READ | PROT_WRITE);
}

static void check_guards(struct caller *c, const struct op *op) {
    const char *after_struct = own_struct(c) + struct_size(is_group_function(op->code));
    if (c->has_buffer && !is_intact(c->buffer - BUFFER_GUARD, BUFFER_GUARD))
        c->flaws |= FLAW_WROTE_BEFORE;
    if (c->has_buffer && !is_fenced_end(op) && !is_intact(c->buffer + c->size, BUFFER_GUARD))
        c->flaws |= FLAW_WROTE_AFTER;
    if (fills_struct(shape_of(op->code)) &&
        !(is_intact(c->struct_page, STRUCT_GUARD) && is_intact(after_struct, STRUCT_GUARD)))
        c->flaws |= FLAW_WROTE_AROUND_STRUCT;
}

/* Reads what getgrouplist stored. If it asks for more room, it should have filled what it had. */
static void read_gids(const struct invocation *call, struct record *r) {
    struct caller *c = call->caller;
    const gid_t *gids = (gid_t *)(void *)c->buffer, unfilled = FILL_BYTE * 0x01010101u;
    size_t capacity = c->size / sizeof(gid_t);
    size_t filled = (c->size < FILL_LIMIT ? c->size : FILL_LIMIT) / sizeof(gid_t);
    r->group_count = call->count;
    if (call->returned >= 0) {
        for (size_t i = 0; (int)i < call->count && i < capacity && i < read_limit; i++)
            add_number(&c->blob, gids[i]);
    } else if (filled && call->count > (int)capacity &&
               (gids[0] == unfilled || gids[filled - 1] == unfilled)) {
        c->flaws |= FLAW_ARRAY_UNFILLED;
    }
}

/* Reads the entry, the string or the gids that the call gave, into `r` and the blob. */
static void read_result(const struct invocation *call, struct record *r) {
    struct caller *c = call->caller;
    void *result = call->result;
    int shape = shape_of(call->op->code), is_group = is_group_function(call->op->code);
    r->pointer = result ? POINTER_SET : POINTER_NULL;
    if (fills_struct(shape)) {
        if (result && result != own_struct(c))
            r->pointer = result == untouched_result(c) ? POINTER_UNTOUCHED : POINTER_ELSEWHERE;
        if (!call->returned && result && r->pointer != POINTER_UNTOUCHED)
            read_entry(c, is_group, result, r);
    } else if (shape == BY_NAME || shape == BY_ID || shape == NEXT || shape == FGET) {
        static_results[(shape == FGET ? SLOT_STREAM : SLOT_DATABASE) + is_group] = result;
        if (result)
            read_entry(c, is_group, result, r);
    } else if (shape == LOGIN || shape == CUSERID) {
        if (shape == LOGIN)
            static_results[SLOT_LOGIN] = result;
        if (c->has_buffer && result && result != c->buffer) {
            r->pointer = POINTER_ELSEWHERE;
            c->has_buffer = 0;
        }
        if (result)
            read_string(c, result);
    } else if ((shape == GETPW || shape == LOGIN_R) && !call->returned) {
        if (c->size) {
            read_string(c, c->buffer);
        } else {
            c->flaws |= FLAW_UNTERMINATED;
            add_field(c, FIELD_TEXT, "", 0);
        }
    } else if (shape == GROUPLIST) {
        read_gids(call, r);
    }
}

/* Makes one call with a buffer of `size`. Returns its record, and leaves the blob in `c->blob`. */
static struct record call_once(struct caller *c, const struct op *op, uint64_t size) {
    struct record r = {.op = op->index, .size_low = (uint32_t)size, .size_high = size >> 32};
    struct invocation call = {
        .attempt = {make_call, op->condition, STATUS_RETURNED, 0}, .caller = c, .op = op};
    union entry given_before;
    int shape = shape_of(op->code);
    c->blob.length = 0;
    c->flaws = 0;
    memset(c->readable, 0, sizeof c->readable);
    r.status = prepare_call(&call, size);
    if (r.status != STATUS_RETURNED)
        return r;
    memcpy(&given_before, &call.given, sizeof given_before);
    if (!c->is_thread)
        scan_before_call(op->code);

    invoke_guarded(&call, &r);

    r.status = call.attempt.status;
    r.flaws = call.attempt.flaws;
    r.returned = call.returned;
    r.error = call.error;
    if (!c->is_thread) {
        check_reused(&r);
        check_descriptors(&r);
    }
    if (!c->is_thread && shape == PUT)
        take_written(c);
    if (r.status != STATUS_RETURNED) {
        memset(static_results, 0, sizeof static_results);
        c->blob.length = 0;
        return r;
    }
    if (!are_arguments_unchanged(c) || memcmp(&given_before, &call.given, sizeof given_before))
        c->flaws |= FLAW_CHANGED_ARGUMENT;
    check_guards(c, op);
    c->last_result = c->has_buffer ? 0 : call.result;
    c->last_code = op->code;
    read_result(&call, &r);
    if ((shape == FGET || shape == FGET_R) && op->checks_position == 1 &&
        r.pointer == POINTER_SET && is_mid_line(op->stream))
        c->flaws |= FLAW_MID_LINE;
    r.flaws |= c->flaws;
    return r;
}

/* Makes the call with its retries and repeats, and adds a record for each to `out`. */
static void perform_here(struct caller *c, const struct op *op, struct bytes *out) {
    /* How often getgrouplist may ask for more room in one operation. */
    enum { MAX_GROUP_LIST_RETRIES = 8 };
    uint64_t size = op->size;
    int retries = 0;
    int is_aliased = c->last_result && op->string_count && shape_of(op->code) != PUT &&
                     op->placement == PLACEMENT_ALIASED_KEY;
    c->aliased_name = is_aliased ? find_aliased_name(c, op_string(op, 0, 0)) : 0;
    c->last_result = 0;
    for (uint32_t repeats_left = op->repeat; repeats_left;) {
        struct record r = call_once(c, op, size);
        add_call_record(out, r, &c->blob);
        if (c->commits_each_call)
            commit(out);
        if (r.status != STATUS_RETURNED)
            return;
        if (op->code == GROUPLIST && (int)r.returned < 0 && r.group_count > size &&
            r.group_count <= op->grow_to && retries++ < MAX_GROUP_LIST_RETRIES)
            size = r.group_count;
        else if (op->code != GROUPLIST && r.returned == ERANGE && size < op->grow_to)
            size = size ? 2 * size : 1;
        else if (!r.returned && r.pointer == POINTER_SET)
            repeats_left--;
        else
            return;
    }
}
