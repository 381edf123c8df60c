/* Adds what printf would print to the text in `got`. */
static void append(char *got, const char *format, ...) {
    size_t used = strlen(got);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(got + used, GOT_SIZE - used, format, arguments);
    va_end(arguments);
}
