/* Returns whether the memory is read-only: the kernel reads a byte, and will not write it back. */
static int is_constant(const void *address) {
    int ends[2];
    if (pipe(ends) != 0)
        return 0;
    int is_read_only = write(ends[1], address, 1) == 1 && read(ends[0], (void *)address, 1) < 0;
    close(ends[0]);
    close(ends[1]);
    return is_read_only;
}
