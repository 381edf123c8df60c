static int count_byte(const char *text, char byte) {
    int count = 0;
    for (; *text; text++)
        count += *text == byte;
    return count;
}
