//! The C functions in `parts/`, which are pasted into the programs that call them.

/// A C function that has a file of its own name in `parts/`.
#[derive(Clone, Copy)]
pub struct Helper {
    pub name: &'static str,
    pub code: &'static str,
    /// The helpers that it calls.
    pub calls: &'static [Helper],
    /// The headers that it needs, beyond those that every program includes.
    pub headers: &'static [&'static str],
    /// What it needs of the machine, in words for the program's opening comment.
    pub requirement: Option<&'static str>,
}

pub const USER_NAMESPACES: &str = "user namespaces";

/// Defines constants from rows of the form `CONSTANT = "name", [helpers], [headers];`.
macro_rules! helpers {
    ($($constant:ident = $name:literal, $calls:expr, $headers:expr $(, $requirement:expr)?;)*) => {
        $(pub const $constant: Helper = Helper {
            name: $name,
            code: include_str!(concat!("../parts/", $name, ".c")),
            calls: &$calls,
            headers: &$headers,
            requirement: helpers!(@option $($requirement)?),
        };)*
    };
    (@option) => { None };
    (@option $value:expr) => { Some($value) };
}

// Processes and files.
helpers! {
    FAIL_SETUP = "fail_setup", [], [];
    CONTINUE_IN_CHILD = "continue_in_child", [FAIL_SETUP], ["sys/wait.h"];
    WRITE_FILE = "write_file", [FAIL_SETUP], ["fcntl.h"];
    COVER_FILE = "cover_file", [FAIL_SETUP], ["sys/mount.h"];
    REPLACE_FILE = "replace_file", [WRITE_FILE], ["sys/mount.h"];
    ENTER_NAMESPACE = "enter_namespace", [WRITE_FILE], ["sched.h"], USER_NAMESPACES;
    ISOLATE_AS_USER = "isolate_as_user", [ENTER_NAMESPACE], ["sys/mount.h"];
    MAKE_PRIVATE = "make_private", [FAIL_SETUP],
        ["dirent.h", "fcntl.h", "libgen.h", "limits.h", "sys/mount.h", "sys/stat.h"];
    MAKE_ROOT_READ_ONLY = "make_root_read_only", [FAIL_SETUP],
        ["fcntl.h", "stdint.h", "sys/syscall.h"];
    OPEN_TERMINAL = "open_terminal", [FAIL_SETUP], ["fcntl.h", "sys/ioctl.h"], "a pseudo-terminal";
    ADD_UTMP_RECORD = "add_utmp_record", [FAIL_SETUP], ["fcntl.h", "utmp.h"];
}

// Text.
helpers! {
    REPEAT = "repeat", [], [];
    FORMATTED = "formatted", [FAIL_SETUP], ["stdarg.h"];
    APPEND = "append", [], ["stdarg.h"];
    DESCRIBE_GIDS = "describe_gids", [], [];
    NAME_IN_GROUP = "name_in_group", [], ["grp.h"];
    OR_NULL = "or_null", [], [];
    MAKE_PRINTABLE = "make_printable", [], [];
    COUNT_BYTE = "count_byte", [], [];
    LISTS_EACH_ONCE = "lists_each_once", [], [];
}

// Memory and descriptors.
helpers! {
    MAP_BEFORE_GUARD_PAGE = "map_before_guard_page", [FAIL_SETUP], ["sys/mman.h"];
    MAP_AFTER_GUARD_PAGE = "map_after_guard_page", [FAIL_SETUP], ["sys/mman.h"];
    MAP_LAZILY = "map_lazily", [FAIL_SETUP], ["sys/mman.h"];
    IS_UNTOUCHED = "is_untouched", [], [];
    IS_INSIDE = "is_inside", [], [];
    IS_CONSTANT = "is_constant", [], [];
    IS_AT_LINE_START = "is_at_line_start", [], [];
    COUNT_DESCRIPTORS = "count_descriptors", [], ["fcntl.h"];
    MEMORY_KIB = "memory_kib", [FAIL_SETUP], ["fcntl.h"];
}

// Faults and threads.
helpers! {
    EXHAUST_MEMORY = "exhaust_memory", [FAIL_SETUP], ["sys/mman.h", "sys/resource.h"];
    START_FAKE_NSCD = "start_fake_nscd", [WRITE_FILE], ["sys/socket.h", "sys/stat.h", "sys/un.h"];
    INTERCEPT_SYSTEM_CALLS = "intercept_system_calls", [FAIL_SETUP],
        ["pthread.h", "signal.h", "stdint.h", "sys/ioctl.h", "sys/syscall.h", "sys/uio.h"],
        "seccomp user notification";
    CALL_AND_CANCEL = "call_and_cancel", [FAIL_SETUP], ["pthread.h", "signal.h"];
    RUN_THREADS = "run_threads", [START_JOB], ["pthread.h"];
    RACE_THREADS = "race_threads", [START_JOB], ["pthread.h", "signal.h"];
    START_JOB = "start_job", [FAIL_SETUP], ["pthread.h"];
}

// The life of a process.
helpers! {
    RUN_EXIT_CALL = "run_exit_call", [], [];
    CALL_IN_THREAD = "call_in_thread", [FAIL_SETUP], ["pthread.h"];
    CALL_AT_THREAD_EXIT = "call_at_thread_exit", [FAIL_SETUP], ["pthread.h"];
    CALL_IN_CHILD = "call_in_child", [FAIL_SETUP], ["sys/wait.h"];
    REUSE_DESCRIPTORS = "reuse_descriptors", [FAIL_SETUP], ["fcntl.h", "sys/socket.h"];
    SOCKET_DAMAGE = "socket_damage", [REUSE_DESCRIPTORS], ["sys/ioctl.h"];
}

// The files and the daemon of an NSS module.
helpers! {
    COPY_INTO_PLACE = "copy_into_place", [FORMATTED], ["fcntl.h", "sys/mount.h"];
    MAKE_EMPTY = "make_empty", [FAIL_SETUP], ["sys/mount.h"];
    ISOLATE_NETWORK = "isolate_network", [FAIL_SETUP],
        ["net/if.h", "sched.h", "sys/ioctl.h", "sys/socket.h"];
    START_DAEMON = "start_daemon", [WRITE_FILE],
        ["sched.h", "signal.h", "sys/mount.h", "sys/prctl.h", "sys/syscall.h", "sys/wait.h"];
    STOP_DAEMON = "stop_daemon", [START_DAEMON], [];
    CONNECT_TO = "connect_to", [], ["sys/socket.h", "sys/un.h"];
    WAIT_FOR_DAEMON = "wait_for_daemon", [FAIL_SETUP, CONNECT_TO], [];
    RELAY_SOCKET = "relay_socket", [FORMATTED, CONNECT_TO],
        ["poll.h", "signal.h", "sys/mman.h", "sys/prctl.h"];
}

/// The NSS module that serves a case's services. It is the one that the harness itself builds.
const SERVICES: Helper = Helper {
    name: "services",
    code: include_str!("../../../../probe/service.c"),
    calls: &[],
    headers: &[],
    requirement: None,
};

// NSS modules.
helpers! {
    LOAD_SERVICE = "load_service", [SERVICES, FORMATTED], ["dlfcn.h"], "cc, with this file in the working folder";
    LOAD_MODULE = "load_module", [], ["dlfcn.h"];
    GLIBC_STATUS = "glibc_status", [], ["nss.h"];
    MODULE_INITGROUPS_DYN = "module_initgroups_dyn", [LOAD_MODULE, GLIBC_STATUS], ["malloc.h"];
}
