/* Returns whether each of these bytes still holds FILL. */
static int is_untouched(const void *start, size_t size) {
    const char *bytes = start;
    for (size_t i = 0; i < size; i++) {
        if (bytes[i] != FILL)
            return 0;
    }
    return 1;
}
