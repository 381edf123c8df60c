static int compare_gids(const void *left, const void *right) {
    gid_t one = *(const gid_t *)left;
    gid_t other = *(const gid_t *)right;
    return (one > other) - (one < other);
}

/* Writes the gids to `got`, sorted and each once, since order and repeats are the libc's choice. */
static void describe_gids(char *got, gid_t *gids, int count) {
    size_t used = 0;
    qsort(gids, count, sizeof *gids, compare_gids);
    for (int i = 0; i < count && used < GOT_SIZE; i++) {
        if (i == 0 || gids[i] != gids[i - 1])
            used += snprintf(got + used, GOT_SIZE - used, "%s%u", i == 0 ? "" : " ", gids[i]);
    }
}
