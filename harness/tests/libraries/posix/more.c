/* A group lookup and putpwent, for the headers in this folder. getgrgid reads only a first
 * line that has two members. putpwent writes placeholders where the struct has no member. */
#include <grp.h>
#include <pwd.h>
#include <stdio.h>

struct group *getgrgid(gid_t gid) {
    static char name[32], first[32], second[32], *members[] = {first, second, NULL};
    static struct group entry = {name, 0, members};
    FILE *file = fopen("/etc/group", "re");
    if (!file) return NULL;
    int count = fscanf(file, "%31[^:]:%*[^:]:%u:%31[^,],%31s", name, &entry.gr_gid, first, second);
    fclose(file);
    return count == 4 && entry.gr_gid == gid ? &entry : NULL;
}

int putpwent(const struct passwd *entry, FILE *file) {
    return -(fprintf(file, "%s:*:%u:%u:-:%s:%s\n", entry->pw_name, entry->pw_uid, entry->pw_gid,
                     entry->pw_dir, entry->pw_shell) < 0);
}
