/* A common mistake: reading /etc/passwd and /etc/group, and not asking the libc. This program
 * always exits 0, but it can give the wrong name. whoami-by-libc.c is its correct twin.
 *
 *     cc -o whoami-by-hand examples/whoami-by-hand.c
 *     pwconform run --scenario all --same-output -- ./whoami-by-hand
 */
#define _GNU_SOURCE
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { NAME, PASSWORD, ID, REST, FIELDS };

/* Splits the next line of a file. A field that is missing is empty. */
static int next_line(FILE *file, char *fields[FIELDS]) {
    static char *line;
    static size_t size;
    if (!file || getline(&line, &size, file) < 0) return 0;
    char *rest = line;
    for (int i = 0; i < FIELDS; i++) fields[i] = rest ? strsep(&rest, ":\n") : "";
    return 1;
}

int main(void) {
    char *fields[FIELDS], *name = NULL;
    FILE *passwd = fopen("/etc/passwd", "r"), *group = fopen("/etc/group", "r");
    while (!name && next_line(passwd, fields))
        if ((uid_t)atol(fields[ID]) == getuid()) name = strdup(fields[NAME]);
    if (!name) {
        printf("uid %u\n", getuid());
        return 0;
    }
    printf("user %s\n", name);
    while (next_line(group, fields)) {
        int is_member = (gid_t)atol(fields[ID]) == getgid();
        for (char *member; (member = strsep(&fields[REST], ","));)
            is_member |= !strcmp(member, name);
        if (is_member) printf("group %s\n", fields[NAME]);
    }
    return 0;
}
