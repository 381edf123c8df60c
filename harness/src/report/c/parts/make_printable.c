/* Replaces each byte that is not printable ASCII with a dot. */
static void make_printable(char *text) {
    for (; *text; text++) {
        if (*text < ' ' || *text > '~')
            *text = '.';
    }
}
