/* Makes the same calls many times over, and measures whether memory grows meanwhile. */

/* Repeats `ops` for so many rounds. Adds to `c->out` the records of the first round, and of the
 * first few that differ from the round before them. `kept_rounds` counts those. */
static void repeat(struct caller *c, const struct op *ops, uint32_t count, uint32_t rounds,
                   int *kept_rounds) {
    enum { MAX_KEPT_ROUNDS = 4 };
    struct bytes *round = &c->this_round, *previous = &c->previous_round;
    while (rounds--) {
        round->length = 0;
        for (const struct op *op = ops; op < ops + count; op++) {
            if (op->code == OP_REWIND) {
                rewind_stream(op);
                add_record(round, &(struct record){.op = op->index}, 0);
            } else {
                perform(c, op, round);
            }
        }
        if (round->length == previous->length &&
            !memcmp(round->data, previous->data, round->length))
            continue;
        if ((*kept_rounds)++ < MAX_KEPT_ROUNDS)
            add_bytes(&c->out, round->data, round->length);
        previous->length = 0;
        add_bytes(previous, round->data, round->length);
    }
}

/* Returns the first number after `label` in a small file, or -1. */
static long number_in_file(const char *path, const char *label) {
    char text[2048] = "";
    int fd = open(path, O_RDONLY);
    read_all(fd, text, sizeof text - 1);
    close(fd);
    const char *at = strstr(text, label);
    return *text && at ? atol(at + strlen(label)) : -1;
}

/* Returns the anonymous memory in use plus the address space, so that a leaked mapping counts even
 * if it was never touched. Returns -1 if they cannot be read. */
static long memory_kib(void) {
    long used = number_in_file("/proc/self/smaps_rollup", "Anonymous:");
    long mapped = number_in_file("/proc/self/statm", "");
    return used < 0 || mapped < 0 ? -1 : used + mapped * (long)(page_size / 1024);
}

/* Runs three periods of rounds. The first warms up, and the smaller growth of the other two is
 * reported. */
static void soak(struct caller *c, const struct op *op, const struct op *nested) {
    struct record r = {.op = op->index};
    long kib[3];
    int kept_rounds = 0;
    c->commits_each_call = 0;
    c->previous_round.length = 0;
    for (int period = 0; period < 3; period++) {
        repeat(c, nested, op->nested_count, op->rounds, &kept_rounds);
        kib[period] = memory_kib();
        if (kib[period] < 0)
            r.status = STATUS_SKIPPED;
    }
    c->commits_each_call = 1;
    r.growth_kib = kib[1] - kib[0] < kib[2] - kib[1] ? kib[1] - kib[0] : kib[2] - kib[1];
    add_record(&c->out, &r, 0);
}
