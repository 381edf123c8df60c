//! Finds descriptors with high numbers that the libc keeps open.
//!
//! Scanning for them costs too much to do around every call. They are scanned around each
//! function's first call (not in persistent mode), and around every call once the libc holds one or
//! has begun to fill the low numbers.

use std::ops::Range;
use std::ptr::null_mut;

use crate::model::function::Function;

/// Descriptors from this number on are never looked at.
const SCAN_LIMIT: usize = 1024;

/// The size of the kernel's table of descriptors while only the executor's own are in it.
const USUAL_TABLE_SIZE: usize = 256;

/// The most that are reported, so that the count fits in a byte.
const MAX_REPORTED: usize = 200;

/// A libc that holds more than one descriptor for each enumeration may be filling the low numbers.
const USUAL_HELD: u8 = 2;

/// A flag for each descriptor number.
type FdSet = [bool; SCAN_LIMIT];

/// Remembers which high descriptors the libc has opened and not closed.
pub struct HighFdTracker {
    /// The numbers that count as high.
    tracked: Range<usize>,
    /// A bit for each function that has been called in this process.
    called: u32,
    /// What was open before the present call, if that call is scanned.
    before: Option<FdSet>,
    held: FdSet,
    holds_any: bool,
}

impl HighFdTracker {
    /// Tracks the descriptors from `first` on.
    pub fn new(first: usize) -> Self {
        Self {
            tracked: first..SCAN_LIMIT,
            called: 0,
            before: None,
            held: [false; SCAN_LIMIT],
            holds_any: false,
        }
    }

    /// Decides whether to scan around the next call, and makes the first scan if so. The libc has
    /// `held` descriptors, low or high.
    pub fn before_call(&mut self, function: Function, persistent_mode: bool, held: u8) {
        let is_first_call = self.called >> function.index() & 1 == 0;
        self.called |= 1 << function.index();
        let may_hold_any = self.holds_any || held > USUAL_HELD;
        self.before = ((is_first_call && !persistent_mode) || may_hold_any).then(scan);
    }

    /// Whether the present call is being scanned.
    pub fn is_scanning(&self) -> bool {
        self.before.is_some()
    }

    /// Returns the high descriptors that the libc holds.
    pub fn after_call(&mut self) -> impl Iterator<Item = i32> + use<'_> {
        if let Some(before) = self.before.take() {
            let now = scan();
            for fd in self.tracked.clone() {
                self.held[fd] = now[fd] && (self.held[fd] || !before[fd]);
            }
            self.holds_any = self.held.contains(&true);
        }
        let candidates = if self.holds_any { self.tracked.clone() } else { 0..0 };
        candidates.filter(|&fd| self.held[fd]).take(MAX_REPORTED).map(|fd| fd as i32)
    }
}

/// Whether the kernel's table has grown past its usual size. Linux's `select` ignores a number
/// beyond the table, and fails on a closed descriptor within it.
fn has_table_grown() -> bool {
    let fd = USUAL_TABLE_SIZE as i32;
    let mut no_wait = libc::timeval { tv_sec: 0, tv_usec: 0 };
    // SAFETY: a zeroed set is empty, and has room for the number. The other sets may be null.
    unsafe {
        let mut set = std::mem::zeroed();
        libc::FD_SET(fd, &mut set);
        libc::select(fd + 1, null_mut(), null_mut(), &mut set, &mut no_wait) != 0
            || libc::fcntl(fd, libc::F_GETFD) >= 0
    }
}

/// Returns the descriptors that are open now.
fn scan() -> FdSet {
    let count = if has_table_grown() { SCAN_LIMIT } else { USUAL_TABLE_SIZE };
    let mut fds: [_; SCAN_LIMIT] = std::array::from_fn(|fd| libc::pollfd {
        fd: fd as i32,
        events: 0,
        revents: libc::POLLNVAL,
    });
    // poll refuses more descriptors at once than the process may have open.
    for chunk in fds[..count].chunks_mut(USUAL_TABLE_SIZE) {
        // SAFETY: the count is that of the slice.
        unsafe { libc::poll(chunk.as_mut_ptr(), chunk.len() as _, 0) };
    }
    fds.map(|fd| fd.revents & libc::POLLNVAL == 0)
}
