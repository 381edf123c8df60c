/* A common mistake: taking 1024 bytes, the sysconf hint, for the most that a group can need.
 *
 *     cc -o fixed-buffer examples/fixed-buffer.c
 *     pwconform run --scenario large-group -- ./fixed-buffer
 */
#include <grp.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

int main(void) {
    char buffer[1024];
    struct group group, *result;
    int error = getgrgid_r(getgid(), &group, buffer, sizeof buffer, &result);
    if (!result) {
        fprintf(stderr, "getgrgid_r: %s\n", error ? strerror(error) : "no such group");
        return 1;
    }
    printf("my group is %s\n", group.gr_name);
    return 0;
}
