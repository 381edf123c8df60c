/* short-reads-handled in faults/getpwnam */
/* getpwnam takes a short read for the end of the file. */
#include "../fault.h"

static void fault(struct call *c) {
    char block[2000];
    int fd = IS(c, "getpwnam") ? open(PATH(c), O_RDONLY) : -1;
    struct stat whole;
    ssize_t count = fd < 0 ? -1 : read(fd, block, sizeof block);
    int cut = count >= 0 && !fstat(fd, &whole) && count < (ssize_t)whole.st_size &&
              count < (ssize_t)sizeof block;
    if (fd >= 0) close(fd);
    errno = c->errno_before;
    if (!cut) real(c);
}
