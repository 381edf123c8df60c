//! Runs a call in a new thread, in a thread's destructor, in a child process or at exit.

use std::ffi::{c_int, c_void};
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;
use std::{mem, ptr};

use super::process::{errno, exit};

/// The exit status of a child whose call has returned. A libc is unlikely to exit with it.
const CHILD_IS_DONE: c_int = 117;

type Work<'a> = &'a mut dyn FnMut();

/// Runs `work` in a new thread, and waits for that to end. Returns false if none can be started.
pub fn in_new_thread(mut work: Work<'_>) -> bool {
    extern "C" fn start(work: *mut c_void) -> *mut c_void {
        // SAFETY: the creator passes its `work`, and leaves it alone until this thread has ended.
        (unsafe { &mut *work.cast::<Work<'_>>() })();
        ptr::null_mut()
    }
    // SAFETY: a zeroed pthread_t is valid. `work` outlives the thread, and only one runs at a time.
    unsafe {
        let mut thread = mem::zeroed();
        libc::pthread_create(&mut thread, ptr::null(), start, (&raw mut work).cast()) == 0
            && libc::pthread_join(thread, ptr::null_mut()) == 0
    }
}

/// What a thread's destructor is to do.
struct Destructor<'a> {
    work: &'a mut dyn FnMut(bool),
    key: libc::pthread_key_t,
    has_waited: bool,
}

/// The order of destructors is not fixed. This one sets its value again and so waits for a second
/// round, by which time the library's own have run.
unsafe extern "C" fn destruct(value: *mut c_void) {
    // SAFETY: the key's only value is the `Destructor` of `at_thread_exit`, which waits meanwhile.
    let destructor = unsafe { &mut *value.cast::<Destructor<'_>>() };
    if mem::replace(&mut destructor.has_waited, true) {
        (destructor.work)(true);
    } else {
        // SAFETY: the key exists until the thread has been joined.
        unsafe { libc::pthread_setspecific(destructor.key, value) };
    }
}

/// Runs `work(false)` in a new thread, and `work(true)` in a destructor as that thread ends.
/// Returns false if no thread can be started.
pub fn at_thread_exit(work: &mut dyn FnMut(bool)) -> bool {
    let mut key = 0;
    // SAFETY: the pointer is to a local key.
    if unsafe { libc::pthread_key_create(&mut key, Some(destruct)) } != 0 {
        return false;
    }
    let mut destructor = Destructor { work, key, has_waited: false };
    let has_run = in_new_thread(&mut || {
        (destructor.work)(false);
        // SAFETY: the key exists, and its value outlives the thread.
        unsafe { libc::pthread_setspecific(key, (&raw mut destructor).cast()) };
    });
    // SAFETY: the only thread that used the key has ended.
    unsafe { libc::pthread_key_delete(key) };
    has_run
}

/// Runs `work` in a child process. If the child dies, this process dies in the same way, so that
/// the watchdog reports it. Returns false if there can be no child.
pub fn in_child(work: Work<'_>) -> bool {
    // SAFETY: the executor has one thread here, so the child may go on running Rust. What a fork
    // does to the threads of the library under test is the very thing being tested.
    let pid = unsafe { libc::fork() };
    if pid < 0 {
        return false;
    }
    if pid == 0 {
        work();
        exit(CHILD_IS_DONE);
    }
    let mut status = 0;
    // SAFETY: the status is a local integer.
    while unsafe { libc::waitpid(pid, &mut status, 0) } < 0 && errno() == libc::EINTR {}
    if libc::WIFSIGNALED(status) {
        // SAFETY: restoring the default action installs no code.
        unsafe {
            libc::signal(libc::WTERMSIG(status), libc::SIG_DFL);
            libc::raise(libc::WTERMSIG(status));
        }
    }
    if libc::WEXITSTATUS(status) != CHILD_IS_DONE {
        exit(libc::WEXITSTATUS(status));
    }
    true
}

/// Points to the `Work` that the atexit handler is to run, or is null.
static EXIT_WORK: AtomicPtr<c_void> = AtomicPtr::new(ptr::null_mut());

/// Registers the handler that [`at_exit`] needs. Handlers run in reverse order, so this is done
/// before the library under test can register any.
pub fn register_exit_handler() {
    extern "C" fn handler() {
        let work = EXIT_WORK.swap(ptr::null_mut(), Relaxed).cast::<Work<'_>>();
        // SAFETY: only `at_exit` sets the pointer, and its frame lasts until the process ends.
        if let Some(work) = unsafe { work.as_mut() } {
            work();
        }
    }
    // SAFETY: the handler is a function of this program.
    unsafe { libc::atexit(handler) };
}

/// Calls `exit`, and runs `work` in the handler.
pub fn at_exit(mut work: Work<'_>) -> ! {
    EXIT_WORK.store((&raw mut work).cast(), Relaxed);
    // SAFETY: the executor has one thread, and nothing else of its own runs at exit.
    unsafe { libc::exit(0) }
}
