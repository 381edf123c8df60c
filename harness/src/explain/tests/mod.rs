//! Tests of the search for causes, on a fake libc that has planted faults.

mod covers;
mod fake_libc;
mod search;
