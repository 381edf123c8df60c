/* The protocol. */

enum { VERSION = 1, TICK_MS = 25 };
enum { FENCES = 1, CONDITIONS = 2, CANCELS = 4, SANITIZED = 8, EDGES = 16 };
enum { FENCED = 1, FENCED_START, NEGATIVE_COUNT, NULL_ARRAY };
enum { NO_DESCRIPTOR = 1, CANCEL_NOW, SHIELDED, CANCEL_LATER, NO_MEMORY = 256 };
enum { HELLO = 100, WRITE, OPEN, SEEK, SINK, TERMINAL, FETCH, REREAD, THREADS, SOAK, RESET, QUIT };
enum { IN_PLACE, RENAME, REMOVE, DIRECTORY, LINK };
enum { RETURNED, UNSUPPORTED, SKIPPED, SIGNALLED, EXITED, HUNG, DONE, BROKEN, CANCELLED, SPARED };
enum { IS_NULL, IS_SET, IS_UNTOUCHED, IS_ELSEWHERE };
enum {
    WROTE_BEFORE = 1,
    WROTE_AFTER = 2,
    WROTE_AROUND_STRUCT = 4,
    POINTS_OUTSIDE = 8,
    UNTERMINATED = 16,
    MISALIGNED = 32,
    CLOSED_DESCRIPTOR = 64,
    CHANGED_ARGUMENT = 128,
    CHANGED_CANCELLATION = 256,
    WROTE_OUTPUT = 512,
    ARRAY_UNFILLED = 1024,
    MID_LINE = 32768
};

struct op {
    uint32_t index, code, id, id2, offset, error, grow_to, repeat, patience, stream, count;
    uint32_t condition;
    uint64_t size;
    const unsigned char *strings;
};
struct record {
    uint32_t op, status, low, high, returned, error, pointer, flaws, descriptors, ids[2];
};
struct bytes {
    char *data;
    size_t length, capacity;
};

/* Shared with the parent, so that it can finish the answer of a child that died. */
enum { OUT_SIZE = 1 << 16 };
static struct {
    volatile uint32_t used, progress, patience, op, low, high;
    char out[OUT_SIZE];
} * shared;

/* The probe's own descriptors lie above those that are watched. */
enum { WATCHED = 16, FD_IN = 200, FD_OUT, FD_NULL, FD_SCRATCH, FD_TERMINAL, FD_REPORT };
/* The two ends of the pipe that stands for standard output and error. */
enum { FD_NOISE = FD_REPORT + 1, FD_HEARD };
static size_t page;

static void *map(size_t size, int kind) {
    void *at = mmap(0, size, PROT_READ | PROT_WRITE, kind | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    return at == MAP_FAILED ? 0 : at;
}

/* The libc's allocator is left to the libc, so that its growth and its damage stay its own. */
static char *extend(struct bytes *to, size_t length) {
    if (!to->data || to->capacity - to->length < length) {
        size_t capacity = 2 * (to->length + length) + 65536;
        char *data = map(capacity, MAP_PRIVATE);
        if (!data)
            _exit(125);
        if (to->data) {
            memcpy(data, to->data, to->length);
            munmap(to->data, to->capacity);
        }
        to->data = data;
        to->capacity = capacity;
    }
    to->length += length;
    return to->data + to->length - length;
}

static void add(struct bytes *to, const void *data, size_t length) {
    char *at = extend(to, length);
    if (length)
        memcpy(at, data, length);
}

static void add_number(struct bytes *to, uint32_t value) {
    char *at = extend(to, 4);
    for (int i = 0; i < 4; i++)
        at[i] = (char)(value >> 8 * i);
}

static uint32_t take_number(const unsigned char **from) {
    const unsigned char *at = *from;
    *from += 4;
    return at[0] | at[1] << 8 | at[2] << 16 | (uint32_t)at[3] << 24;
}

static void add_record(struct bytes *to, const struct record *r, const struct bytes *blob) {
    uint32_t numbers[] = {r->op,          r->status, r->low,     r->high,
                          r->returned,    r->error,  r->pointer, r->flaws,
                          r->descriptors, r->ids[0], r->ids[1],  blob ? blob->length : 0};
    for (int i = 0; i < 12; i++)
        add_number(to, numbers[i]);
    if (blob)
        add(to, blob->data, blob->length);
}

static const char *take_string(const unsigned char **from, size_t *length) {
    size_t size = take_number(from);
    const char *text = (const char *)*from;
    if (length)
        *length = size;
    *from += size + 1;
    return text;
}

static const char *string(const struct op *op, uint32_t index, size_t *length) {
    const unsigned char *at = op->strings;
    while (index--)
        take_string(&at, 0);
    return take_string(&at, length);
}

static void take_op(const unsigned char **from, struct op *op, uint32_t index) {
    op->index = index;
    op->code = take_number(from);
    op->id = take_number(from);
    op->id2 = take_number(from);
    op->size = take_number(from);
    op->size |= (uint64_t)take_number(from) << 32;
    op->offset = take_number(from);
    op->error = take_number(from);
    op->grow_to = take_number(from);
    op->repeat = take_number(from);
    op->patience = take_number(from);
    op->stream = take_number(from);
    op->condition = take_number(from);
    op->count = take_number(from);
    op->strings = *from;
    for (uint32_t i = 0; i < op->count; i++)
        take_string(from, 0);
}

static size_t write_all(int fd, const char *data, size_t length) {
    size_t done = 0;
    while (done < length) {
        ssize_t count = write(fd, data + done, length - done);
        if (count < 0 && errno != EINTR)
            break;
        if (count > 0)
            done += count;
    }
    return done;
}

static size_t read_all(int fd, void *data, size_t length) {
    size_t done = 0;
    while (done < length) {
        ssize_t count = read(fd, (char *)data + done, length - done);
        if (count == 0 || (count < 0 && errno != EINTR))
            break;
        if (count > 0)
            done += count;
    }
    return done;
}

static void flush(void) {
    if (write_all(FD_OUT, shared->out, shared->used) < shared->used)
        _exit(0);
    shared->used = 0;
}

static void commit(struct bytes *out) {
    shared->patience = 0;
    if (out->length > OUT_SIZE - shared->used)
        flush();
    if (out->length > OUT_SIZE)
        write_all(FD_OUT, out->data, out->length);
    else if (out->length) {
        memcpy(shared->out + shared->used, out->data, out->length);
        shared->used += out->length;
    }
    out->length = 0;
}
