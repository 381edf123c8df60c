/* Returns the group's own copy of `name`, which is its name or a member, or else `name` itself. */
static const char *name_in_group(const struct group *group, const char *name) {
    if (!group)
        return name;
    if (strcmp(group->gr_name, name) == 0)
        return group->gr_name;
    for (char **member = group->gr_mem; *member; member++)
        if (strcmp(*member, name) == 0)
            return *member;
    return name;
}
