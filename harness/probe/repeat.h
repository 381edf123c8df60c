/* The same calls many times over, while memory is watched. */

static long anonymous_kib(void) {
    char text[2048] = "", *at;
    int fd = open("/proc/self/smaps_rollup", O_RDONLY);
    long kib = 0;
    read_all(fd, text, sizeof text - 1), close(fd);
    if (!(at = strstr(text, "Anonymous:"))) return -1;
    for (; *at && *at != 'k'; at++)
        if (*at >= '0' && *at <= '9') kib = kib * 10 + *at - '0';
    return kib;
}

static void soak(struct caller *c, const struct op *op, const struct op *ops, struct record *r) {
    long kib[3];
    int reports = 0;
    c->direct = c->previous.length = 0;
    for (int i = 0; i < 3; i++)
        repeat(c, ops, op->id, op->repeat, &reports), kib[i] = anonymous_kib();
    c->direct = 1;
    r->returned = kib[1] - kib[0] < kib[2] - kib[1] ? kib[1] - kib[0] : kib[2] - kib[1];
    if (kib[0] < 0) r->status = SKIPPED;
}
