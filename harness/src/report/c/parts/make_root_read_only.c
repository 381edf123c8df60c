/* Makes all of the machine's files read-only, for this process alone. */
static void make_root_read_only(void) {
    enum { RECURSIVE = 0x8000, READ_ONLY = 1 }; /* AT_RECURSIVE and MOUNT_ATTR_RDONLY */
    struct {
        uint64_t set;
        uint64_t clear;
        uint64_t propagation;
        uint64_t namespace_fd;
    } attributes = {.set = READ_ONLY};
    if (syscall(SYS_mount_setattr, AT_FDCWD, "/", RECURSIVE, &attributes, sizeof attributes) != 0)
        fail_setup("mount_setattr");
}
