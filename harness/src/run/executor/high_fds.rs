//! Descriptors with high numbers, which cost too much to be looked for around every call.

use std::ptr::null_mut;

use crate::model::function::Function;

const MOST: usize = 1024;

/// A flag for each number.
type Set = [bool; MOST];

pub struct HighFdTracker {
    /// The numbers below this are watched otherwise.
    first: usize,
    /// A bit for each function that has been called in this process.
    called: u32,
    /// What was open before the present call, if that is one to look at.
    before: Option<Set>,
    held: Set,
    holds: bool,
}

/// The size of the kernel's table of descriptors with only the executor's own in it.
const USUAL: usize = 256;

/// Whether that table has grown. Linux's `select` passes over a number beyond it, and refuses a
/// closed one within it.
fn is_table_larger() -> bool {
    let mut now = libc::timeval { tv_sec: 0, tv_usec: 0 };
    // SAFETY: a zeroed set is empty, and has room for the number. The other sets may be null.
    unsafe {
        let mut set = std::mem::zeroed();
        libc::FD_SET(USUAL as i32, &mut set);
        libc::select(USUAL as i32 + 1, null_mut(), null_mut(), &mut set, &mut now) != 0
            || libc::fcntl(USUAL as i32, libc::F_GETFD) >= 0
    }
}

fn open_now() -> Set {
    let count = if is_table_larger() { MOST } else { USUAL };
    let mut fds: [_; MOST] = std::array::from_fn(|fd| libc::pollfd {
        fd: fd as i32,
        events: 0,
        revents: libc::POLLNVAL,
    });
    // SAFETY: the count is at most that of the array.
    unsafe { libc::poll(fds.as_mut_ptr(), count as _, 0) };
    fds.map(|fd| fd.revents & libc::POLLNVAL == 0)
}

impl HighFdTracker {
    pub fn new(first: usize) -> Self {
        Self { first, called: 0, before: None, held: [false; MOST], holds: false }
    }

    /// Each function's first call is looked at, unless in haste, and every call once the libc holds one.
    pub fn before(&mut self, function: Function, persistent_mode: bool) {
        let is_first = self.called >> function.index() & 1 == 0;
        self.called |= 1 << function.index();
        self.before = ((is_first && !persistent_mode) || self.holds).then(open_now);
    }

    pub fn is_looking(&self) -> bool {
        self.before.is_some()
    }

    /// Those that the libc holds.
    pub fn after(&mut self) -> impl Iterator<Item = i32> + use<'_> {
        if let Some(before) = self.before.take() {
            let now = open_now();
            (self.first..MOST)
                .for_each(|fd| self.held[fd] = now[fd] && (self.held[fd] || !before[fd]));
            self.holds = self.held.contains(&true);
        }
        (0..if self.holds { MOST } else { 0 })
            .filter(|&fd| self.held[fd])
            .take(200)
            .map(|fd| fd as i32)
    }
}
