static long memory_kib(void) {
    char line[200];
    long kib = 0;
    FILE *file = fopen("/proc/self/smaps_rollup", "r");
    need(file != NULL, "/proc/self/smaps_rollup");
    while (fgets(line, sizeof line, file))
        if (!strncmp(line, "Anonymous:", 10)) kib = atol(line + 10);
    fclose(file);
    return kib;
}
