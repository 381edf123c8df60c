//! The system calls of the sandbox that have no safe wrapper.
#![allow(unsafe_code)]

use std::ffi::CString;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;
use std::{io, mem, ptr};

/// Turns a negative result into the error that errno holds.
fn checked(result: libc::c_long) -> io::Result<libc::c_long> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result) }
}

/// Whether this program was started set-uid or set-gid.
pub fn is_set_id() -> bool {
    // SAFETY: getauxval only reads the auxiliary vector.
    unsafe { libc::getauxval(libc::AT_SECURE) != 0 }
}

/// Removes an environment variable. It may be called only before `main`.
pub fn forget_variable(name: &str) {
    // SAFETY: before `main` there is no other thread to read the environment.
    unsafe { std::env::remove_var(name) }
}

pub fn unshare(flags: i32) -> io::Result<()> {
    // SAFETY: callers ask for namespaces only, never for a descriptor table of their own.
    checked(unsafe { libc::unshare(flags) }.into()).map(drop)
}

/// Makes the mount at `path` and all below it read-only, or that one mount writable again.
pub fn set_read_only(path: &Path, is_read_only: bool) -> io::Result<()> {
    const RDONLY: u64 = 1;
    let path = CString::new(path.as_os_str().as_bytes())?;
    let (change, flags) =
        if is_read_only { ([RDONLY, 0, 0, 0], libc::AT_RECURSIVE) } else { ([0, RDONLY, 0, 0], 0) };
    // SAFETY: the path is a C string, and the four words are a struct mount_attr.
    checked(unsafe {
        libc::syscall(
            libc::SYS_mount_setattr,
            libc::AT_FDCWD,
            path.as_ptr(),
            flags,
            &change,
            size_of_val(&change),
        )
    })
    .map(drop)
}

/// Brings up the loopback interface of a new network namespace.
pub fn enable_loopback() -> io::Result<()> {
    let socket = std::os::unix::net::UnixDatagram::unbound()?;
    // SAFETY: the struct is plain data, and is the one that the request takes.
    checked(unsafe {
        let mut interface: libc::ifreq = mem::zeroed();
        interface.ifr_name[..2].copy_from_slice(&b"lo".map(|byte| byte as libc::c_char));
        interface.ifr_ifru.ifru_flags = libc::IFF_UP as libc::c_short;
        libc::ioctl(socket.as_raw_fd(), libc::SIOCSIFFLAGS as _, &interface).into()
    })
    .map(drop)
}

/// Keeps SIGPIPE from this thread, and from the threads that it starts.
pub fn block_sigpipe() {
    // SAFETY: the set is initialised before use, and only this thread's mask changes.
    unsafe {
        let mut one: libc::sigset_t = mem::zeroed();
        libc::sigemptyset(&mut one);
        libc::sigaddset(&mut one, libc::SIGPIPE);
        libc::pthread_sigmask(libc::SIG_BLOCK, &one, ptr::null_mut());
    }
}

/// Gives programs started from here the same addresses on every run, where that is allowed, so
/// that a libc that leaks pointer bytes into a string does so repeatably.
pub fn fix_addresses() {
    // SAFETY: personality takes and returns an integer.
    unsafe { libc::personality((libc::personality(0xffff_ffff) | libc::ADDR_NO_RANDOMIZE) as _) };
}

/// Keeps descriptors that this process inherited from reaching the programs that it starts.
pub fn keep_descriptors_from_children() {
    for fd in 3..256 {
        // SAFETY: setting the flag closes nothing, and fails harmlessly on a closed descriptor.
        unsafe { libc::fcntl(fd, libc::F_SETFD, libc::FD_CLOEXEC) };
    }
}

/// Makes `command` start in a session of its own, with no controlling terminal.
pub fn in_new_session(command: &mut Command) {
    // SAFETY: setsid is safe between fork and exec.
    unsafe { command.pre_exec(|| Ok(rustix::process::setsid().map(drop)?)) };
}

/// Runs `work` with the signals that would end the process held back until it is done.
pub fn without_interruption<T>(work: impl FnOnce() -> T) -> T {
    // SAFETY: both sets are initialised before use, and only this thread's mask changes.
    unsafe {
        let [mut held, mut earlier]: [libc::sigset_t; 2] = mem::zeroed();
        libc::sigemptyset(&mut held);
        for signal in [libc::SIGINT, libc::SIGTERM, libc::SIGHUP, libc::SIGQUIT] {
            libc::sigaddset(&mut held, signal);
        }
        libc::pthread_sigmask(libc::SIG_BLOCK, &held, &mut earlier);
        let value = work();
        libc::pthread_sigmask(libc::SIG_SETMASK, &earlier, ptr::null_mut());
        value
    }
}

/// Holds back the signals that are sent to this process, to pass them on to its child.
pub struct Relay {
    /// The signalfd on which they arrive.
    held: OwnedFd,
    /// The signal mask from before, which the child is to have.
    earlier: libc::sigset_t,
    /// Whether the terminal's signals do not reach the child by themselves.
    is_detached: bool,
}

impl Relay {
    /// Starts to hold signals back. The process must have one thread.
    pub fn start(is_detached: bool) -> io::Result<Self> {
        use libc::{SIGCHLD, SIGCONT, SIGTSTP, SIGTTIN, SIGTTOU};
        // SAFETY: both sets are initialised before use, and signalfd gives a new descriptor.
        unsafe {
            let [mut all, mut earlier]: [libc::sigset_t; 2] = mem::zeroed();
            libc::sigfillset(&mut all);
            for signal in [SIGCHLD, SIGCONT, SIGTSTP, SIGTTIN, SIGTTOU] {
                libc::sigdelset(&mut all, signal);
            }
            libc::pthread_sigmask(libc::SIG_BLOCK, &all, &mut earlier);
            let fd =
                checked(libc::signalfd(-1, &all, libc::SFD_NONBLOCK | libc::SFD_CLOEXEC).into())?;
            Ok(Self { held: OwnedFd::from_raw_fd(fd as i32), earlier, is_detached })
        }
    }

    /// Makes `command` start with no signal held back, and die when this process does.
    pub fn bind(&self, command: &mut Command) {
        let earlier = self.earlier;
        // SAFETY: both calls are safe between fork and exec.
        unsafe {
            command.pre_exec(move || {
                libc::pthread_sigmask(libc::SIG_SETMASK, &earlier, ptr::null_mut());
                Ok(rustix::process::set_parent_process_death_signal(Some(
                    rustix::process::Signal::KILL,
                ))?)
            })
        };
    }

    /// Sends `child` the signals that have arrived, except those that the terminal sent to it too.
    /// `child` must not have been waited for. Returns the last of them that asks a process to end.
    pub fn pass_on(&self, child: rustix::process::Pid) -> Option<i32> {
        const ENDING: [i32; 4] = [libc::SIGHUP, libc::SIGINT, libc::SIGQUIT, libc::SIGTERM];
        let mut ending = None;
        // SAFETY: the structs are plain data, of the size that is given, and no action is changed.
        unsafe {
            let mut info: libc::signalfd_siginfo = mem::zeroed();
            while libc::read(self.held.as_raw_fd(), (&raw mut info).cast(), size_of_val(&info)) > 0
            {
                let signal = info.ssi_signo as i32;
                if info.ssi_code != libc::SI_KERNEL || self.is_detached {
                    libc::kill(child.as_raw_nonzero().get(), signal);
                }
                // A blocked signal arrives even if it is ignored, as SIGHUP is under nohup.
                let mut action: libc::sigaction = mem::zeroed();
                libc::sigaction(signal, ptr::null(), &mut action);
                if ENDING.contains(&signal) && action.sa_sigaction != libc::SIG_IGN {
                    ending = Some(signal);
                }
            }
        }
        ending
    }
}

/// Ends this process as `signal` would, with no core file.
pub fn die_of(signal: i32) {
    let _best_effort =
        rustix::process::set_dumpable_behavior(rustix::process::DumpableBehavior::NotDumpable);
    // SAFETY: the set is initialised before use, and the default action runs no code.
    unsafe {
        let mut one: libc::sigset_t = mem::zeroed();
        libc::sigemptyset(&mut one);
        libc::sigaddset(&mut one, signal);
        libc::signal(signal, libc::SIG_DFL);
        libc::pthread_sigmask(libc::SIG_UNBLOCK, &one, ptr::null_mut());
        libc::raise(signal);
    }
}

/// Sends a signal to one thread. The thread must be held in a system call, so that its id is still
/// its own.
pub fn signal_thread(id: u32, signal: i32) {
    // SAFETY: tkill takes two integers.
    unsafe { libc::syscall(libc::SYS_tkill, id, signal) };
}

/// The receiving end of a seccomp filter.
pub struct Listener(pub OwnedFd);

/// How a held system call ends.
pub enum Reply {
    /// The kernel makes the call as it was asked.
    Continue,
    Value(i64),
    Error(i32),
    /// The answer has been sent already.
    Sent,
}

impl Listener {
    /// Puts the calling thread, and whatever it starts, under `program`.
    pub fn install(program: &mut [libc::sock_filter]) -> io::Result<Self> {
        rustix::thread::set_no_new_privs(true)?;
        let program = libc::sock_fprog { len: program.len() as u16, filter: program.as_mut_ptr() };
        let flags = libc::SECCOMP_FILTER_FLAG_NEW_LISTENER | libc::SECCOMP_FILTER_FLAG_SPEC_ALLOW;
        let install = |flags: libc::c_ulong| {
            // SAFETY: the program is valid for the call.
            checked(unsafe {
                libc::syscall(libc::SYS_seccomp, libc::SECCOMP_SET_MODE_FILTER, flags, &program)
            })
        };
        // Since Linux 5.19 a signal need not restart a call that is being answered.
        let fd = install(flags | libc::SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV)
            .or_else(|_| install(flags))?;
        // SAFETY: the call returned a new descriptor, which nothing else owns.
        let listener = Self(unsafe { OwnedFd::from_raw_fd(fd as i32) });
        const SECCOMP_IOCTL_NOTIF_SET_FLAGS: libc::Ioctl = 0x4008_2104;
        const SYNC_WAKE_UP: usize = 1;
        // This asks for the program and the supervisor to share one CPU, which is faster. Kernels
        // before 6.6 refuse it harmlessly.
        // SAFETY: the request takes an integer.
        unsafe { libc::ioctl(listener.0.as_raw_fd(), SECCOMP_IOCTL_NOTIF_SET_FLAGS, SYNC_WAKE_UP) };
        Ok(listener)
    }

    /// # Safety
    /// `T` is the struct that `request` takes.
    unsafe fn ioctl<T>(&self, request: libc::Ioctl, argument: &mut T) -> io::Result<i32> {
        // SAFETY: the caller guarantees that `argument` has the type that `request` takes.
        checked(unsafe { libc::ioctl(self.0.as_raw_fd(), request, ptr::from_mut(argument)) }.into())
            .map(|value| value as i32)
    }

    /// Waits for the next held call.
    pub fn receive(&self) -> io::Result<libc::seccomp_notif> {
        // SAFETY: the struct is plain data, and the kernel wants it zeroed.
        unsafe {
            let mut held: libc::seccomp_notif = mem::zeroed();
            self.ioctl(libc::SECCOMP_IOCTL_NOTIF_RECV, &mut held).map(|_| held)
        }
    }

    /// Whether the call is still held, and so whether what was opened by its pid is its own.
    pub fn still_holds(&self, mut id: u64) -> bool {
        // SAFETY: the request takes the id.
        unsafe { self.ioctl(libc::SECCOMP_IOCTL_NOTIF_ID_VALID, &mut id) }.is_ok()
    }

    /// Lets the held call go on, or ends it with a result.
    pub fn send(&self, id: u64, reply: Reply) {
        let (val, error, flags) = match reply {
            Reply::Continue => (0, 0, libc::SECCOMP_USER_NOTIF_FLAG_CONTINUE as u32),
            Reply::Value(value) => (value, 0, 0),
            Reply::Error(errno) => (0, -errno, 0),
            Reply::Sent => return,
        };
        let mut response = libc::seccomp_notif_resp { id, val, error, flags };
        // SAFETY: the struct is the request's. It fails only if the caller has died meanwhile.
        let _gone = unsafe { self.ioctl(libc::SECCOMP_IOCTL_NOTIF_SEND, &mut response) };
    }

    /// Makes the caller's descriptor `newfd` a copy of `file`.
    pub fn replace(
        &self,
        id: u64,
        file: BorrowedFd<'_>,
        newfd: u32,
        flags: i32,
    ) -> io::Result<i32> {
        let (srcfd, newfd_flags) = (file.as_raw_fd() as u32, (flags & libc::O_CLOEXEC) as u32);
        let flags = libc::SECCOMP_ADDFD_FLAG_SETFD as u32;
        let mut add = libc::seccomp_notif_addfd { id, flags, srcfd, newfd, newfd_flags };
        // SAFETY: the struct is the request's.
        unsafe { self.ioctl(libc::SECCOMP_IOCTL_NOTIF_ADDFD, &mut add) }
    }

    /// Gives the caller a copy of `file` as the result of its call. Returns the number there.
    pub fn hand_over(&self, id: u64, file: BorrowedFd<'_>, flags: i32) -> io::Result<i32> {
        let (srcfd, newfd_flags) = (file.as_raw_fd() as u32, (flags & libc::O_CLOEXEC) as u32);
        let add = |flags| {
            let mut add = libc::seccomp_notif_addfd { id, flags, srcfd, newfd: 0, newfd_flags };
            // SAFETY: the struct is the request's.
            unsafe { self.ioctl(libc::SECCOMP_IOCTL_NOTIF_ADDFD, &mut add) }
        };
        match add(libc::SECCOMP_ADDFD_FLAG_SEND as u32) {
            // Before Linux 5.14, adding and answering are two steps.
            Err(error) if error.raw_os_error() == Some(libc::EINVAL) => {
                add(0).inspect(|&fd| self.send(id, Reply::Value(fd.into())))
            }
            other => other,
        }
    }
}

/// The bytes of `struct statx` for `mask`, or of this machine's `struct stat` without one.
pub fn stat_bytes(path: &Path, mask: Option<u32>) -> io::Result<Vec<u8>> {
    let path = CString::new(path.as_os_str().as_bytes())?;
    let mut words = [0u64; 32];
    // SAFETY: the path is a C string, and 256 aligned bytes hold either struct.
    checked(unsafe {
        match mask {
            Some(mask) => libc::syscall(
                libc::SYS_statx,
                libc::AT_FDCWD,
                path.as_ptr(),
                0,
                mask,
                words.as_mut_ptr(),
            ),
            None => libc::stat(path.as_ptr(), words.as_mut_ptr().cast()).into(),
        }
    })?;
    let size = if mask.is_some() { 256 } else { size_of::<libc::stat>() };
    Ok(words.iter().flat_map(|word| word.to_ne_bytes()).take(size).collect())
}
