/* One call. */

static void copy_arguments(struct caller *c, const struct op *op, union entry *e) {
    const unsigned char *at = op->strings;
    size_t length, table = (op->count + 3) * sizeof(char *), total = table;
    for (uint32_t i = 0; i < op->count; i++) {
        take_string(&at, &length);
        total += length + 1;
    }
    c->arguments.length = 0;
    char **list = (char **)(void *)extend(&c->arguments, 2 * total);
    char *next = (char *)list + table;
    memset(list, 0, table);
    at = op->strings;
    for (uint32_t i = 0; i < op->count; i++) {
        const char *text = take_string(&at, &length);
        list[i] = memcpy(next, text, length + 1);
        next += length + 1;
    }
    memcpy((char *)list + total, list, total);
    memset(e, 0, sizeof *e);
    if (op->code == PUT) {
        e->pw.pw_name = list[0];
        e->pw.pw_passwd = list[1];
        e->pw.pw_uid = op->id;
        e->pw.pw_gid = op->id2;
        e->pw.pw_gecos = list[2];
        e->pw.pw_dir = list[3];
        e->pw.pw_shell = list[4];
    } else {
        e->gr.gr_name = list[0];
        e->gr.gr_passwd = list[1];
        e->gr.gr_gid = op->id;
        e->gr.gr_mem = list + 3;
    }
}

/* Moves the name to where readable memory ends. */
static int fence_name(char **name) {
    static struct caller holder;
    size_t size = strlen(*name) + 1;
    if (!lend_buffer(&holder, size, 0, 1))
        return 0;
    *name = memcpy(holder.buffer, *name, size);
    return 1;
}

#define AS(result, ...) ((result(*)(__VA_ARGS__))f)
#define OUTPUTS void *, char *, size_t, void **

static int shape_of(uint32_t code) {
    return code < GETPW ? code % TWIN_COUNT : code;
}
static int fills_struct(int shape) {
    return shape == NAM_R || shape == ID_R || shape == NEXT_R || shape == FGET_R;
}

static int invoke(struct caller *c, const struct op *op, union entry *given, FILE *file,
                  void **result, int *count) {
    function f = functions[op->code];
    const char *name = given->gr.gr_name;
    void *entry = c->frame + GUARD;
    long limit;
    switch (shape_of(op->code)) {
    case NAM:
        *result = AS(void *, const char *)(name);
        return 0;
    case ID:
        *result = AS(void *, uid_t)(op->id);
        return 0;
    case NEXT:
    case LOGIN:
        *result = AS(void *, void)();
        return 0;
    case FGET:
        *result = AS(void *, FILE *)(file);
        return 0;
    case CUSERID:
        *result = AS(void *, char *)(op->size ? c->buffer : 0);
        return 0;
    case NAM_R:
        return AS(int, const char *, OUTPUTS)(name, entry, c->buffer, c->size, result);
    case ID_R:
        return AS(int, uid_t, OUTPUTS)(op->id, entry, c->buffer, c->size, result);
    case NEXT_R:
        return AS(int, OUTPUTS)(entry, c->buffer, c->size, result);
    case FGET_R:
        return AS(int, FILE *, OUTPUTS)(file, entry, c->buffer, c->size, result);
    case PUT:
        return AS(int, void *, FILE *)(given, file);
    case GETPW:
        return AS(int, uid_t, char *)(op->id, c->buffer);
    case GROUPLIST:
        return AS(int, const char *, gid_t, void *,
                  int *)(name, op->id, op->id2 == NULL_ARRAY ? 0 : c->buffer, count);
    case LOGIN_R:
        return AS(int, char *, size_t)(c->buffer, c->size);
    case SYSCONF:
        limit = AS(long, int)(sysconf_names[op->id]);
        return limit > INT32_MAX - 1 ? INT32_MAX : (int)limit;
    default:
        f();
        return 0;
    }
}

static void see_result(struct caller *c, const struct op *op, void *result, int count,
                       struct record *r) {
    int shape = shape_of(op->code), group = op->code / TWIN_COUNT == 1, status = (int)r->returned;
    if (result)
        r->pointer = IS_SET;
    if (fills_struct(shape)) {
        if (result && result != c->frame + GUARD)
            r->pointer = result == (void *)c ? IS_UNTOUCHED : IS_ELSEWHERE;
        if (!intact(c->frame, GUARD) ||
            !intact(c->frame + GUARD + (group ? sizeof(struct group) : sizeof(struct passwd)),
                    GUARD))
            c->flaws |= WROTE_AROUND_STRUCT;
        if (!status && result && r->pointer != IS_UNTOUCHED)
            see_entry(c, group, result, r);
    } else if (shape == NAM || shape == ID || shape == NEXT || shape == FGET) {
        statics[group + (shape == FGET ? 2 : 0)] = result;
        if (result)
            see_entry(c, group, result, r);
    } else if (shape == LOGIN || shape == CUSERID) {
        if (shape == LOGIN)
            statics[4] = result;
        if (c->bounded && result && result != c->buffer) {
            r->pointer = IS_ELSEWHERE;
            c->bounded = 0;
        }
        if (result)
            see_string(c, result);
    } else if (shape == GETPW || shape == LOGIN_R) {
        if (!status && !c->size) {
            c->flaws |= UNTERMINATED;
            add_field(c, 's', "", 0);
        } else if (!status)
            see_string(c, c->buffer);
    } else if (shape == GROUPLIST) {
        size_t filled = (c->size < FILL_MOST ? c->size : FILL_MOST) / sizeof(gid_t);
        const gid_t *gids = (gid_t *)(void *)c->buffer, unfilled = FILL_BYTE * 0x01010101u;
        if (status < 0 && filled && count > (int)(c->size / sizeof(gid_t)) &&
            (gids[0] == unfilled || gids[filled - 1] == unfilled))
            c->flaws |= ARRAY_UNFILLED;
        r->ids[0] = count;
        for (size_t i = 0; status >= 0 && (int)i < count && i < c->size / sizeof(gid_t) && i < most;
             i++)
            add_number(&c->blob, gids[i]);
    }
}

static void see_written(struct caller *c) {
    ssize_t got;
    if (written < 0 || !streams[OUTPUT].file)
        return;
    fflush(streams[OUTPUT].file);
    do {
        got = pread(streams[OUTPUT].fd, extend(&c->blob, 65536), 65536, written);
        got = got < 0 ? 0 : got;
        c->blob.length -= 65536 - got;
        written += got;
    } while (got);
}

/* Whether the stream stands after something other than a newline, with more to come. */
static int is_mid_line(int stream) {
    char around[2];
    long at = streams[stream].file ? ftell(streams[stream].file) : 0;
    return at > 0 && pread(streams[stream].fd, around, 2, at - 1) == 2 && around[0] != '\n';
}

/* What a call is given, and what it gives back. */
struct invocation {
    struct attempt attempt;
    struct caller *caller;
    const struct op *op;
    union entry *given;
    FILE *file;
    void *result;
    int count, returned, error;
};

static void make_call(struct attempt *attempt) {
    struct invocation *it = (struct invocation *)attempt;
    errno = it->op->error;
    it->returned = invoke(it->caller, it->op, it->given, it->file, &it->result, &it->count);
    it->error = errno;
}

static struct record call_once(struct caller *c, const struct op *op, uint64_t size) {
    struct record r = {.op = op->index, .low = (uint32_t)size, .high = size >> 32};
    int shape = shape_of(op->code);
    int streamed = shape == FGET || shape == FGET_R || shape == PUT;
    FILE *file = streams[shape == PUT ? OUTPUT : op->stream].file;
    int fenced = op->id2 == FENCED && shape != PUT;
    union entry given, copy;
    struct invocation it = {{make_call, op->condition, RETURNED, 0}, c,         op, &given, file,
                            fills_struct(shape) ? (void *)c : 0,     (int)size, 0,  0};
    c->blob.length = 0;
    c->flaws = 0;
    memset(c->readable, 0, sizeof c->readable);
    c->bounded = fills_struct(shape) || shape == GETPW || shape == GROUPLIST || shape == LOGIN_R ||
                 (shape == CUSERID && size);
    size = shape == GROUPLIST ? size * sizeof(gid_t) : shape == CUSERID ? CUSERID_SIZE : size;
    if (!functions[op->code] || (shape == SYSCONF && sysconf_names[op->id] < 0)) {
        r.status = UNSUPPORTED;
        return r;
    }
    if ((streamed && !file) || (c->bounded && !lend_buffer(c, size, op->offset, fenced))) {
        r.status = SKIPPED;
        return r;
    }
    copy_arguments(c, op, &given);
    if (fenced && op->count && !fence_name(&given.gr.gr_name)) {
        r.status = SKIPPED;
        return r;
    }
    memcpy(&copy, &given, sizeof copy);
    memset(c->frame, GUARD_BYTE, 2 * GUARD + sizeof given);
    memset(c->frame + GUARD, FILL_BYTE, op->code < TWIN_COUNT ? sizeof given.pw : sizeof given.gr);

    if (shape == GROUPLIST && op->id2 == NEGATIVE_COUNT)
        it.count = -1;
    if (!c->threaded)
        look_before(op->code);
    int pausing = c->pauses > 0 && c->pauses--;
    if (pausing)
        mprotect(c->frame, page, PROT_NONE);
    int walled = c->bounded && (op->id2 == FENCED_START || op->id2 == NEGATIVE_COUNT);
    if (walled)
        mprotect(c->buffer - page, page, PROT_NONE);
    shared->op = op->index;
    shared->low = r.low;
    shared->high = r.high;
    shared->progress++;
    shared->patience = op->patience;
    before_call(c->part);
    under_condition(&it.attempt);
    after_call(c->part);
    r.returned = it.returned;
    r.error = it.error;
    if (walled)
        mprotect(c->buffer - page, page, PROT_READ | PROT_WRITE);
    if (pausing)
        mprotect(c->frame, page, PROT_READ | PROT_WRITE);

    size_t half = c->arguments.length / 2;
    if (memcmp(c->arguments.data, c->arguments.data + half, half) ||
        memcmp(&copy, &given, sizeof copy))
        c->flaws |= CHANGED_ARGUMENT;
    if (c->bounded && !intact(c->buffer - BUFFER_GUARD, BUFFER_GUARD))
        c->flaws |= WROTE_BEFORE;
    if (c->bounded && !fenced && !intact(c->buffer + c->size, BUFFER_GUARD))
        c->flaws |= WROTE_AFTER;
    if (!c->threaded)
        see_descriptors(&r);
    if (shape == PUT && !c->threaded)
        see_written(c);
    r.status = it.attempt.status;
    r.flaws |= it.attempt.flaws;
    if (r.status != RETURNED) {
        memset(statics, 0, sizeof statics);
        c->blob.length = 0;
        return r;
    }
    see_result(c, op, it.result, it.count, &r);
    if (streamed && shape != PUT && op->id == 1 && r.pointer == IS_SET && is_mid_line(op->stream))
        c->flaws |= MID_LINE;
    r.flaws |= c->flaws;
    return r;
}

/* How often getgrouplist may ask for more room in one action. */
enum { MOST_RETRIES = 8 };

static void perform(struct caller *c, const struct op *op, struct bytes *out) {
    uint64_t size = op->size;
    int retries = 0;
    for (uint32_t left = op->repeat; left;) {
        struct record r = call_once(c, op, size);
        add_record(out, &r, &c->blob);
        if (c->direct)
            commit(out);
        if (r.status != RETURNED)
            return;
        if (op->code == GROUPLIST && (int)r.returned < 0 && r.ids[0] > size &&
            r.ids[0] <= op->grow_to && retries++ < MOST_RETRIES)
            size = r.ids[0];
        else if (op->code != GROUPLIST && r.returned == ERANGE && size < op->grow_to)
            size = size ? 2 * size : 1;
        else
            left = !r.returned && r.pointer == IS_SET ? left - 1 : 0;
    }
}

/* Reports the first round, and the first few that differ from the one before. */
static void repeat(struct caller *c, const struct op *ops, uint32_t count, uint32_t rounds,
                   int *reports) {
    while (rounds--) {
        c->round.length = 0;
        for (const struct op *op = ops; op < ops + count; op++)
            if (op->code == SEEK) {
                seek_stream(op);
                add_record(&c->round, &(struct record){.op = op->index}, 0);
            } else
                perform(c, op, &c->round);
        if (c->round.length == c->previous.length &&
            !memcmp(c->round.data, c->previous.data, c->round.length))
            continue;
        if ((*reports)++ < 4)
            add(&c->out, c->round.data, c->round.length);
        c->previous.length = 0;
        add(&c->previous, c->round.data, c->round.length);
    }
}
