/* Builds this very file as the NSS module `library`, and loads it. glibc then finds it by name. */
static void load_service(const char *library) {
    char path[] = "./service-XXXXXX";
    if (close(mkstemp(path)) != 0)
        fail_setup("mkstemp");
    const char *command = "cc -w -shared -fPIC -Wl,-soname,%s -o %s '%s'";
    int failed = system(formatted(command, library, path, __FILE__)) || !dlopen(path, RTLD_NOW);
    if (unlink(path) != 0 || failed)
        fail_setup(library);
}
