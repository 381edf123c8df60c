/* Returns whether the stream stands just after a newline, or at either end of its file. */
static int is_at_line_start(FILE *stream) {
    char around[2]; /* The byte before the stream's position, and the byte at it. */
    ssize_t length = pread(fileno(stream), around, sizeof around, ftell(stream) - 1);
    return length < (ssize_t)sizeof around || around[0] == '\n';
}
