/* Returns what printf would print, as a new string. */
static char *formatted(const char *format, ...) {
    va_list arguments;
    char *text = NULL;
    va_start(arguments, format);
    if (vasprintf(&text, format, arguments) < 0)
        fail_setup("vasprintf");
    va_end(arguments);
    return text;
}
