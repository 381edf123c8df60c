//! Many calls: at once in threads, or one after another while memory is watched.

use std::ffi::{c_int, c_void};
use std::fs::File;
use std::io::Read;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Duration;
use std::{ptr, slice, thread};

use super::Numbered;
use super::call::Caller;
use super::descriptors::Descriptors;
use super::memory::{page, protect};
use crate::wire::{Record, status};

/// Keeps the first round, and the first few that differ from the one before.
#[derive(Default)]
struct Rounds {
    this: Vec<u8>,
    previous: Vec<u8>,
    kept: Vec<u8>,
    reports: u32,
}

impl Rounds {
    fn run(&mut self, caller: &mut Caller<'_>, mut descriptors: Option<&mut Descriptors>, ops: &[Numbered<'_>], rounds: u32) {
        for _ in 0..rounds {
            self.this.clear();
            for (index, op) in ops {
                caller.perform(*index, op, descriptors.as_deref_mut(), &mut |bytes| self.this.extend_from_slice(bytes));
            }
            if self.this != self.previous {
                self.reports += 1;
                self.kept.extend_from_slice(if self.reports <= 4 { &self.this } else { &[] });
                self.previous.clone_from(&self.this);
            }
        }
    }
}

fn anonymous_kib() -> Option<i32> {
    let mut text = [0; 2048];
    let length = File::open("/proc/self/smaps_rollup").ok()?.read(&mut text).ok()?;
    let (_, rest) = str::from_utf8(&text[..length]).ok()?.split_once("Anonymous:")?;
    rest.split_whitespace().next()?.parse().ok()
}

/// Answers with the smaller growth, in KiB, of the second and the last third of the rounds.
pub fn soak(caller: &mut Caller<'_>, descriptors: &mut Descriptors, ops: &[Numbered<'_>], rounds: u32, record: &mut Record, out: &mut Vec<u8>) {
    let mut all = Rounds::default();
    let kib = [(); 3].map(|()| {
        all.run(caller, Some(descriptors), ops, rounds);
        anonymous_kib()
    });
    out.append(&mut all.kept);
    match kib {
        [Some(first), Some(second), Some(third)] => record.returned = (second - first).min(third - second),
        _ => record.status = status::SKIPPED,
    }
}

static FRAMES: [AtomicUsize; 16] = [const { AtomicUsize::new(0) }; 16];

fn nap() {
    thread::sleep(Duration::from_micros(100));
}

/// Holds a thread at its first touch of the caller's struct, so that others run mid-call.
extern "C" fn pause_here(signal: c_int, info: *mut libc::siginfo_t, _: *mut c_void) {
    // SAFETY: the kernel passes a valid siginfo, errno is this thread's, and nanosleep, mprotect
    // and signal are safe in a handler.
    unsafe {
        let (errno, frame) = (*libc::__errno_location(), (*info).si_addr() as usize / page() * page());
        if frame != 0 && FRAMES.iter().any(|known| known.load(Relaxed) == frame) {
            nap();
            protect(frame, libc::PROT_READ | libc::PROT_WRITE);
        } else {
            libc::signal(signal, libc::SIG_DFL);
        }
        *libc::__errno_location() = errno;
    }
}

/// A race needs one thread to be inside a call while another runs. Leaving that to the scheduler
/// would make verdicts depend on the load, so each thread's first calls are held by `pause_here`.
pub fn threads(main: &Caller<'_>, ops: &[Numbered<'_>], rounds: u32, record: &mut Record, out: &mut Vec<u8>) {
    // SAFETY: a zeroed sigaction is valid, and the handler has the SA_SIGINFO signature.
    let earlier = unsafe {
        let [mut pausing, mut earlier]: [libc::sigaction; 2] = std::mem::zeroed();
        (pausing.sa_sigaction, pausing.sa_flags) = (pause_here as *const () as usize, libc::SA_SIGINFO);
        libc::sigaction(libc::SIGSEGV, &pausing, &mut earlier);
        earlier
    };
    let go = &AtomicBool::new(false);
    thread::scope(|scope| {
        let spawn = |(op, frame): (_, &AtomicUsize)| {
            let mut caller = Caller::new(main.library, main.watch)?;
            (caller.files, caller.pauses) = (main.files, 48);
            frame.store(caller.frame.start, Relaxed);
            thread::Builder::new().spawn_scoped(scope, move || {
                while !go.load(Acquire) {
                    nap();
                }
                let mut all = Rounds::default();
                all.run(&mut caller, None, slice::from_ref(op), rounds);
                all.kept
            })
        };
        let started: Vec<_> = ops.iter().zip(&FRAMES).map(spawn).collect();
        go.store(true, Release);
        for thread in started {
            match thread.map(|thread| thread.join()) {
                Ok(Ok(kept)) => out.extend(kept),
                _ => record.status = status::SKIPPED,
            }
        }
    });
    // SAFETY: this is the action that sigaction gave back above.
    unsafe { libc::sigaction(libc::SIGSEGV, &earlier, ptr::null_mut()) };
}
