/* What the last call of initgroups_dyn did wrong to its array, or NULL. */
static __thread const char *array_damage;

/* Calls initgroups_dyn with an array of `size` gids and with `limit`, and answers as getgrouplist
 * would. The array starts with the base group, and with a group from an earlier service. */
static int module_initgroups_dyn(const char *user, gid_t base, gid_t *gids, int *count, long size,
                                 long limit) {
    enum { FIRST_FREE = 2, SPARE_PLACES = 16 }; /* A write past the end lands in a spare place. */
    const gid_t earlier_group = (gid_t)-16;     /* No staged group has this gid. */
    int (*call)(const char *, gid_t, long *, long *, gid_t **, long, int *) =
        ENTRY_POINT("initgroups_dyn");
    long first_size = size;
    long used = FIRST_FREE;
    gid_t *array = calloc(size + SPARE_PLACES, sizeof *array);
    size_t first_address = (size_t)array;
    size_t first_allocation = malloc_usable_size(array);
    array[0] = base;
    array[1] = earlier_group;
    nss_error = EDOM;
    nss_status = call(user, base, &used, &size, &array, limit, &nss_error);

    array_damage = NULL;
    for (long i = FIRST_FREE; i < used && i < size; i++) {
        if (array[i] == base)
            array_damage = "the base group added";
    }
    if (limit > 0 && size > limit)
        array_damage = "an array past the limit";
    if (used < FIRST_FREE || array[0] != base || array[1] != earlier_group)
        array_damage = "its first groups changed";
    int overstates_size = (size_t)size * sizeof *array > malloc_usable_size(array);
    /* The module may realloc the array, even to its present size. The spare places then go. */
    int has_spare_places = (size_t)array == first_address && size == first_size &&
                           malloc_usable_size(array) == first_allocation;
    if (used > size || overstates_size || (has_spare_places && array[size] != 0)) {
        array_damage = "an overflow";
        return -1;
    }

    /* The answer is the array without the earlier service's group. */
    int room = *count;
    array[1] = array[0];
    for (*count = 0; *count < used - 1; ++*count) {
        if (*count < room)
            gids[*count] = array[1 + *count];
    }
    free(array);
    return glibc_status(0) != 0 || *count > room ? -1 : *count;
}
