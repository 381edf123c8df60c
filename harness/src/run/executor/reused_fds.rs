//! Replaces each descriptor that the libc holds with a socket, as a program does that closes all
//! descriptors and opens its own. Detects a later call that reads, writes or closes the socket.
#![deny(unsafe_code)]

use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;

use rustix::io::{FdFlags, fcntl_setfd, ioctl_fionread};

use super::raw_fd::{self, FD_SOCKET, FD_SOCKET_PEER, duplicate};
use crate::model::transcript::Flaws;

/// The socket starts with this many unread bytes. A lower count shows that the libc has read from
/// it. A descriptor with a different count from the socket's no longer refers to the socket.
const WAITING_BYTES: usize = 23;

/// The numbers that the program has taken from the libc.
#[derive(Default)]
pub struct ReusedFds {
    fds: Vec<i32>,
    /// How many bytes waited at the socket, and at its peer, after the last call.
    waiting: [Option<u64>; 2],
}

/// `None` if the descriptor is closed, or has no such count.
fn bytes_waiting(fd: i32) -> Option<u64> {
    ioctl_fionread(&*raw_fd::borrow(fd)).ok()
}

/// Opens the socket at its reserved numbers. It does not block, so a read of it cannot hang.
fn open_socket() -> io::Result<()> {
    let (socket, mut peer) = UnixStream::pair()?;
    socket.set_nonblocking(true)?;
    peer.write_all(&[0; WAITING_BYTES])?;
    duplicate(socket.as_raw_fd(), FD_SOCKET)?;
    duplicate(peer.as_raw_fd(), FD_SOCKET_PEER)
}

impl ReusedFds {
    /// Replaces each of `fds` with a copy of the socket.
    pub fn take(&mut self, fds: &[i32]) -> io::Result<()> {
        if self.fds.is_empty() && !fds.is_empty() {
            open_socket()?;
            self.waiting = [FD_SOCKET, FD_SOCKET_PEER].map(bytes_waiting);
        }
        for &fd in fds {
            duplicate(FD_SOCKET, fd)?;
            fcntl_setfd(&*raw_fd::borrow(fd), FdFlags::CLOEXEC)?;
            self.fds.push(fd);
        }
        Ok(())
    }

    /// Returns what the last call did to the socket. Each number that no longer has the socket is
    /// passed to `on_closed`.
    pub fn check(&mut self, mut on_closed: impl FnMut(i32)) -> Flaws {
        let mut flaws = Flaws::empty();
        if self.fds.is_empty() {
            return flaws;
        }
        let now = [FD_SOCKET, FD_SOCKET_PEER].map(bytes_waiting);
        if std::mem::replace(&mut self.waiting, now) != now {
            flaws |= Flaws::USED_DESCRIPTOR;
        }
        for fd in self.fds.extract_if(.., |fd| bytes_waiting(*fd) != now[0]) {
            flaws |= Flaws::CLOSED_DESCRIPTOR;
            on_closed(fd);
        }
        flaws
    }
}
