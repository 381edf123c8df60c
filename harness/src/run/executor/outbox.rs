//! The records that a worker has not sent yet.

use std::io::{self, Write};

use super::memory::Mapping;
use super::process::exit;
use super::raw_fd::{self, FD_REPLIES};

/// The mapping starts with the number of bytes in use, as a `u32`.
const HEADER: usize = size_of::<u32>();

/// A buffer of records. It lies in memory that the worker's parent shares, so that the parent can
/// send what a child left behind when it died.
pub struct Outbox(Mapping);

impl Outbox {
    pub fn new() -> io::Result<Self> {
        Mapping::new(1 << 16, libc::MAP_SHARED).map(Self)
    }

    /// The count is clamped, because a faulty libc may have overwritten it.
    fn used(&mut self) -> usize {
        let bytes = self.0.bytes();
        let used = u32::from_ne_bytes([bytes[0], bytes[1], bytes[2], bytes[3]]);
        (used as usize).min(bytes.len() - HEADER)
    }

    fn set_used(&mut self, used: usize) {
        self.0.bytes()[..HEADER].copy_from_slice(&(used as u32).to_ne_bytes());
    }

    /// Sends everything to the harness.
    pub fn flush(&mut self) {
        let used = self.used();
        send(&self.0.bytes()[HEADER..][..used]);
        self.set_used(0);
    }

    /// Adds whole records. Those that are larger than the buffer are sent at once.
    pub fn commit(&mut self, records: &[u8]) {
        if HEADER + self.used() + records.len() > self.0.length {
            self.flush();
        }
        let used = self.used();
        let Some(room) = self.0.bytes()[HEADER + used..].get_mut(..records.len()) else {
            return send(records);
        };
        room.copy_from_slice(records);
        self.set_used(used + records.len());
    }
}

/// Exits if the harness has gone.
fn send(bytes: &[u8]) {
    if raw_fd::borrow(FD_REPLIES).write_all(bytes).is_err() {
        exit(0);
    }
}
