//! The strings that a call is given, and the struct that `put*ent` is given.

use std::ffi::c_char;
use std::ptr;

use super::memory::struct_size;
use crate::model::function::Db;
use crate::run::wire::CallOp;

/// The table ends with a null pointer for each string of a `struct passwd`, so that a string that
/// was not sent is null.
const NULL_POINTERS: usize = 5;

/// A group is sent as its name, its password, a marker for its list of members, and the members.
const FIRST_MEMBER: usize = 3;

/// A writable copy of a call's strings. A libc that changes them is then caught, and does not crash.
#[derive(Default)]
pub struct Arguments {
    /// The strings, each with its NUL.
    text: Vec<u8>,
    /// A pointer to each string, then null pointers.
    table: Vec<usize>,
}

impl Arguments {
    pub fn copy_from(&mut self, strings: &[&[u8]]) {
        self.text.clear();
        for string in strings {
            self.text.extend_from_slice(string);
            self.text.push(0);
        }
        self.table.clear();
        self.table.extend(pointers(self.text.as_mut_ptr() as usize, strings));
    }

    /// The address of the first string, or 0 if there is none.
    pub fn name(&self) -> usize {
        self.table[0]
    }

    /// Whether the copy and the table are still as `copy_from(strings)` left them.
    pub fn are_unchanged(&self, strings: &[&[u8]]) -> bool {
        self.text.iter().eq(strings.iter().flat_map(|string| string.iter().chain(&[0])))
            && self.table.iter().copied().eq(pointers(self.text.as_ptr() as usize, strings))
    }

    /// Builds the struct for `put*ent` at the start of `memory`.
    pub fn build_entry(&mut self, call: &CallOp<'_>, memory: &mut [u8]) {
        let db = call.function.db();
        let entry = memory[..struct_size(db)].as_mut_ptr();
        let gr_mem = self.table[FIRST_MEMBER..].as_mut_ptr().cast();
        let string = |index: usize| self.table[index] as *mut c_char;
        match db {
            Db::Passwd => {
                let user = libc::passwd {
                    pw_name: string(0),
                    pw_passwd: string(1),
                    pw_uid: call.id,
                    pw_gid: call.primary_gid,
                    pw_gecos: string(2),
                    pw_dir: string(3),
                    pw_shell: string(4),
                };
                // SAFETY: the memory has just been cut to the size of the struct.
                unsafe { ptr::write_unaligned(entry.cast(), user) }
            }
            Db::Group => {
                let group = libc::group {
                    gr_name: string(0),
                    gr_passwd: string(1),
                    gr_gid: call.id,
                    gr_mem,
                };
                // SAFETY: the memory has just been cut to the size of the struct.
                unsafe { ptr::write_unaligned(entry.cast(), group) }
            }
        }
    }
}

/// The table for copies of `strings` that lie one after another from `start`.
fn pointers(start: usize, strings: &[&[u8]]) -> impl Iterator<Item = usize> {
    let addresses = strings.iter().scan(start, |next, string| {
        let address = *next;
        *next += string.len() + 1;
        Some(address)
    });
    addresses.chain([0; NULL_POINTERS])
}
