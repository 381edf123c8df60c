/* Returns whether a string, with its terminator, lies between `start` and `end`. */
static int is_inside(const char *text, const char *start, const char *end) {
    return text >= start && text < end && memchr(text, '\0', end - text);
}
