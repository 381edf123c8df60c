/* Opens a new pseudo-terminal, and stores its name as utmp has it in `line`. */
static int open_terminal(char *line) {
    int master = open("/dev/ptmx", O_RDWR | O_NOCTTY);
    int locked = 0;
    int number = 0;
    char path[32];
    if (ioctl(master, TIOCSPTLCK, &locked) != 0 || ioctl(master, TIOCGPTN, &number) != 0)
        fail_setup("pseudo-terminal");
    snprintf(path, sizeof path, "/dev/pts/%d", number);
    int fd = open(path, O_RDWR | O_NOCTTY);
    if (fd < 0)
        fail_setup(path);
    strcpy(line, path + strlen("/dev/"));
    return fd;
}
