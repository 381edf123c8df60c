static const char *next_line(const char *text) {
    return strchr(text, '\n') + 1;
}

/* Counts the lines of `text` that equal the first line of `line`. */
static int count_line(const char *text, const char *line) {
    size_t length = next_line(line) - line;
    int count = 0;
    for (; *text; text = next_line(text))
        count += strncmp(text, line, length) == 0;
    return count;
}

/* Returns whether `got` has each line of `required` once, in any order, and no other lines but
 * those of `optional`. */
static int lists_each_once(const char *got, const char *required, const char *optional) {
    if (*got && got[strlen(got) - 1] != '\n')
        return 0;
    for (const char *line = required; *line; line = next_line(line)) {
        if (count_line(got, line) != 1)
            return 0;
    }
    for (const char *line = got; *line; line = next_line(line)) {
        if (count_line(required, line) == 0 && count_line(optional, line) == 0)
            return 0;
    }
    return 1;
}
