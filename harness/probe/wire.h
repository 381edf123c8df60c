/* Decodes operations, and encodes and sends records. */

/* One operation of a request. The first name in each union is what the number means in a call. */
struct op {
    /* The operation's position in its request. */
    uint32_t index;
    /* One of OP_*, or the index in FUNCTIONS of the function to call. */
    uint32_t code;
    union {
        uint32_t id;
        uint32_t checks_position; /* fget*ent */
        uint32_t write_mode;      /* OP_WRITE */
        uint32_t is_device;       /* OP_OPEN_OUTPUT */
        uint32_t nested_count;    /* OP_THREADS and OP_SOAK */
    };
    union {
        uint32_t placement;
        uint32_t primary_gid;   /* putpwent */
        uint32_t mtime_seconds; /* OP_WRITE */
        uint32_t single_step;   /* OP_THREADS */
    };
    uint64_t size;
    union {
        uint32_t offset;
        uint32_t mtime_microseconds; /* OP_WRITE */
        uint32_t window;             /* OP_THREADS */
    };
    uint32_t error, grow_to;
    union {
        uint32_t repeat;
        uint32_t rounds; /* OP_THREADS and OP_SOAK */
    };
    uint32_t timeout_ticks, stream, condition, string_count;
    /* Where the encoded strings start in the request. */
    const unsigned char *strings;
};

/* One record of an answer. The first name in each union is what the number means for a call. */
struct record {
    /* The index of the operation that this answers, and one of STATUS_*. */
    uint32_t op, status;
    union {
        uint32_t size_low;
        uint32_t pointer_size; /* OP_HELLO */
        uint32_t slot;         /* OP_REREAD */
    };
    uint32_t size_high;
    union {
        uint32_t returned;
        uint32_t version;               /* OP_HELLO */
        uint32_t single_stepped;        /* OP_THREADS */
        uint32_t growth_kib;            /* OP_SOAK */
        uint32_t signal_or_exit_status; /* The process died. */
    };
    union {
        uint32_t error;
        uint32_t absent_members; /* OP_HELLO */
    };
    union {
        uint32_t pointer;
        uint32_t big_endian; /* OP_HELLO */
    };
    union {
        uint32_t flaws;
        uint32_t functions; /* OP_HELLO */
    };
    union {
        uint32_t descriptors;
        uint32_t abilities; /* OP_HELLO */
    };
    union {
        uint32_t id;
        uint32_t group_count; /* getgrouplist */
        uint32_t utmp_size;   /* OP_HELLO */
    };
    union {
        uint32_t primary_gid;
        uint32_t cuserid_size; /* OP_HELLO */
    };
};

/* A buffer that grows. */
struct bytes {
    char *data;
    size_t length, capacity;
};

/* The memory that the child shares with its parent. */
enum { OUTBOX_SIZE = 1 << 16 };
static struct {
    /* The heartbeat: a count of progress, the running operation's timeout (0 between operations),
     * its index, and the size that its call was given. */
    volatile uint32_t progress, timeout_ticks, op, size_low, size_high;
    /* The records that have not been sent. If the child dies, the parent sends them. */
    volatile uint32_t outbox_used;
    char outbox[OUTBOX_SIZE];
} * shared;

/* The probe's own descriptors have high numbers, so that the low ones are left to the libc. */
enum {
    FD_REQUESTS = 200,
    FD_REPLIES,
    FD_NULL,
    /* A file to which a byte is written in order to learn whether that byte is readable. */
    FD_SCRATCH,
    FD_TERMINAL,
    FD_SANITIZER_REPORT,
    /* The two ends of the pipe that captures standard output and error. */
    FD_CAPTURE_WRITE,
    FD_CAPTURE_READ,
    /* /proc/self/maps, once crashes are being caught. */
    FD_MAPS,
    /* The two ends of the socket that takes the libc's descriptor numbers at OP_CLOSE_ALL. */
    FD_SOCKET,
    FD_SOCKET_PEER
};

static size_t page_size;

/* Maps anonymous pages, or returns null. `sharing` is MAP_PRIVATE or MAP_SHARED. */
static void *map(size_t size, int sharing) {
    int flags = sharing | MAP_ANONYMOUS | MAP_NORESERVE;
    void *at = mmap(0, size, PROT_READ | PROT_WRITE, flags, -1, 0);
    return at == MAP_FAILED ? 0 : at;
}

/* Makes `to` longer by `length` bytes, and returns their address. This avoids malloc, so that any
 * growth of the heap is the libc's, and damage to the heap cannot hurt the probe. */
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

static void add_bytes(struct bytes *to, const void *data, size_t length) {
    char *at = extend(to, length);
    if (length)
        memcpy(at, data, length);
}

/* Numbers are sent as four bytes, little-endian. */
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

/* Encodes a record. `blob` may be null. */
static void add_record(struct bytes *to, const struct record *r, const struct bytes *blob) {
    uint32_t numbers[] = {r->op,          r->status, r->size_low,   r->size_high,
                          r->returned,    r->error,  r->pointer,    r->flaws,
                          r->descriptors, r->id,     r->primary_gid};
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++)
        add_number(to, numbers[i]);
    add_number(to, blob ? blob->length : 0);
    if (blob)
        add_bytes(to, blob->data, blob->length);
}

/* Encodes the record of a call. The upper half of its flaws is sent beside the pointer. */
static void add_call_record(struct bytes *to, struct record r, const struct bytes *blob) {
    uint32_t high_flaws = r.flaws >> FIRST_HIGH_FLAW << FIRST_HIGH_FLAW;
    r.pointer |= high_flaws;
    r.flaws -= high_flaws;
    add_record(to, &r, blob);
}

/* Returns the next string of a request, which ends in a NUL. `length` may be null. */
static const char *take_string(const unsigned char **from, size_t *length) {
    size_t size = take_number(from);
    const char *text = (const char *)*from;
    if (length)
        *length = size;
    *from += size + 1;
    return text;
}

/* Returns the operation's string at `index`. `length` may be null. */
static const char *op_string(const struct op *op, uint32_t index, size_t *length) {
    const unsigned char *at = op->strings;
    while (index--)
        take_string(&at, 0);
    return take_string(&at, length);
}

static void take_op(const unsigned char **from, struct op *op, uint32_t index) {
    op->index = index;
    op->code = take_number(from);
    op->id = take_number(from);
    op->placement = take_number(from);
    op->size = take_number(from);
    op->size |= (uint64_t)take_number(from) << 32;
    op->offset = take_number(from);
    op->error = take_number(from);
    op->grow_to = take_number(from);
    op->repeat = take_number(from);
    op->timeout_ticks = take_number(from);
    op->stream = take_number(from);
    op->condition = take_number(from);
    op->string_count = take_number(from);
    op->strings = *from;
    for (uint32_t i = 0; i < op->string_count; i++)
        take_string(from, 0);
}

/* Returns how many bytes were written before any error. */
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

/* Returns how many bytes were read before any error or the end of the file. */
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

/* Sends the outbox to the harness, and exits if the harness has gone. */
static void flush_outbox(void) {
    if (write_all(FD_REPLIES, shared->outbox, shared->outbox_used) < shared->outbox_used)
        _exit(0);
    shared->outbox_used = 0;
}

/* Moves whole records to the outbox, where a crash cannot lose them, and stops the timeout. */
static void commit(struct bytes *records) {
    shared->timeout_ticks = 0;
    if (records->length > OUTBOX_SIZE - shared->outbox_used)
        flush_outbox();
    if (records->length > OUTBOX_SIZE) {
        write_all(FD_REPLIES, records->data, records->length);
    } else if (records->length) {
        memcpy(shared->outbox + shared->outbox_used, records->data, records->length);
        shared->outbox_used += records->length;
    }
    records->length = 0;
}
