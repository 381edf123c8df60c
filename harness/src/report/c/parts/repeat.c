/* Returns `format` `count` times over. Each %d in it, of six at most, counts from 1. */
static char *repeat(int count, const char *format) {
    enum { MAX_GROWTH = 5 }; /* The two bytes of a %d become ten digits at most. */
    char *text = malloc(count * MAX_GROWTH * strlen(format) + 1);
    char *end = text;
    for (int i = 1; i <= count; i++)
        end += sprintf(end, format, i, i, i, i, i, i);
    return text;
}
