static const char *or_null(const char *text) {
    return text ? text : "NULL";
}
