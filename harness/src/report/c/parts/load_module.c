static void *module;

static void load_module(void) {
    module = dlopen(MODULE, RTLD_LAZY);
    if (!module) {
        fprintf(stderr, "%s\n", dlerror());
        exit(2);
    }
}
