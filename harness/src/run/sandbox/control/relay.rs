//! Stands between a module and a Unix socket of its daemon. It knows nothing of their protocol.
//!
//! A socket of the relay's is mounted over the daemon's. The daemon has a mount namespace of its
//! own, so nothing changes for it.

use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, PoisonError};
use std::{fs, thread};

use rustix::fs::{Mode, OFlags};
use rustix::mount::{UnmountFlags, mount_bind, unmount};

use crate::run::sandbox::mounts::at;
use crate::run::sandbox::sys;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Cut {
    #[default]
    None,
    /// It comes after this many more bytes.
    After(usize),
    Made,
}

/// Decides where what the daemon sends is cut. One cut is made each time that it is armed, so a
/// module that connects again gets a whole reply.
#[derive(Clone, Default)]
pub struct Cutter(Arc<Mutex<Cut>>);

impl Cutter {
    fn replace(&self, cut: Cut) -> Cut {
        std::mem::replace(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner), cut)
    }

    pub fn arm(&self, bytes: u32) {
        self.replace(Cut::After(bytes as usize));
    }

    /// Returns whether a cut was made.
    pub fn disarm(&self) -> bool {
        self.replace(Cut::None) == Cut::Made
    }

    /// How many of the next `count` bytes get through.
    fn admit(&self, count: usize) -> usize {
        let mut cut = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let Cut::After(left) = *cut else { return count };
        *cut = left.checked_sub(count).map_or(Cut::Made, Cut::After);
        count.min(left)
    }
}

/// What the threads of one relay share.
struct Shared {
    /// The daemon's socket, which can be reached by this descriptor while it is covered.
    real: OwnedFd,
    cutter: Cutter,
    has_replied: AtomicBool,
    is_closed: AtomicBool,
}

/// Relays the connections to one socket, until it is dropped.
pub struct Relay {
    pub path: PathBuf,
    own_path: PathBuf,
    shared: Arc<Shared>,
}

impl Relay {
    /// Listens at `own_path`, and makes `path` lead there.
    pub fn new(path: &Path, own_path: PathBuf, cutter: &Cutter) -> io::Result<Self> {
        let real = at(path, rustix::fs::open(path, OFlags::PATH | OFlags::CLOEXEC, Mode::empty()))?;
        let listener = at(&own_path, UnixListener::bind(&own_path))?;
        let (has_replied, is_closed) = Default::default();
        let shared = Arc::new(Shared { real, cutter: cutter.clone(), has_replied, is_closed });
        let relay = Self { path: path.into(), own_path, shared: shared.clone() };
        thread::Builder::new().spawn(move || accept(&listener, &shared))?;
        // A module may check the mode of the socket.
        fs::set_permissions(&relay.own_path, at(path, fs::metadata(path))?.permissions())?;
        at(path, mount_bind(&relay.own_path, path))?;
        Ok(relay)
    }

    /// Whether the daemon has sent anything through it.
    pub fn has_replied(&self) -> bool {
        self.shared.has_replied.load(SeqCst)
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        let _gone_with_the_socket = unmount(&self.path, UnmountFlags::DETACH);
        self.shared.is_closed.store(true, SeqCst);
        let _wakes_the_listener = UnixStream::connect(&self.own_path);
        let _nothing_to_do = fs::remove_file(&self.own_path);
    }
}

fn accept(listener: &UnixListener, shared: &Arc<Shared>) {
    // Either side may hang up at any time, and SIGPIPE would end the worker.
    sys::block_sigpipe();
    for module in listener.incoming().flatten().take_while(|_| !shared.is_closed.load(SeqCst)) {
        let shared = shared.clone();
        let _the_module_sees_a_hang_up =
            thread::Builder::new().spawn(move || serve(&module, &shared));
    }
}

/// Relays one connection in both directions.
fn serve(module: &UnixStream, shared: &Shared) -> io::Result<()> {
    let daemon = &UnixStream::connect(format!("/proc/self/fd/{}", shared.real.as_raw_fd()))?;
    thread::scope(|scope| {
        thread::Builder::new().spawn_scoped(scope, || {
            let _either_side_has_left = pass_on(module, daemon, |count| count);
            daemon.shutdown(Shutdown::Write)
        })?;
        let _either_side_has_left = pass_on(daemon, module, |count| {
            shared.has_replied.store(true, SeqCst);
            shared.cutter.admit(count)
        });
        daemon.shutdown(Shutdown::Both).and(module.shutdown(Shutdown::Both))
    })
}

/// Copies bytes until `from` ends, or `admit` lets fewer through than have come.
fn pass_on(
    mut from: &UnixStream,
    mut to: &UnixStream,
    admit: impl Fn(usize) -> usize,
) -> io::Result<()> {
    let mut bytes = [0; 1 << 14];
    loop {
        let count = from.read(&mut bytes)?;
        if count == 0 {
            return Ok(());
        }
        let admitted = admit(count);
        to.write_all(&bytes[..admitted])?;
        if admitted < count {
            return Ok(());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cut_is_made_once_and_only_if_bytes_are_lost() {
        let cutter = Cutter::default();
        cutter.arm(10);
        assert_eq!([4, 6].map(|count| cutter.admit(count)), [4, 6]);
        assert!(!cutter.disarm());
        cutter.arm(10);
        assert_eq!([4, 7, 20].map(|count| cutter.admit(count)), [4, 6, 20]);
        assert!(cutter.disarm());
    }
}
