/* Ends the program when it cannot set the test up. */
static void fail_setup(const char *what) {
    perror(what);
    exit(2);
}
