//! Sends a crash dump from a signal handler, and then lets the signal end the process.
//!
//! The harness asks for this only when it runs a witness again to see where it crashes. The
//! handler does not use the heap, which may be damaged.

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::{fs, mem, ptr, slice};

use super::memory::{BUFFER_GUARD, Mapping, Region, is_intact};
use super::raw_fd::{self, FD_MAPS, FD_REPLIES, FD_SCRATCH};
use crate::model::transcript::Flaws;
use crate::run::wire::{CrashedCall, DumpPart, MAX_DUMPED_STACK, dump_header};

/// What the handler needs to know of the kernel's `ucontext` on one architecture.
#[derive(Clone, Copy)]
struct ContextLayout {
    machine: u16,
    /// How many bytes it takes to reach past the general registers.
    size: usize,
    stack_pointer_offset: usize,
}

const LAYOUT: Option<ContextLayout> =
    if !cfg!(all(target_pointer_width = "64", target_endian = "little")) {
        None
    } else if cfg!(target_arch = "x86_64") {
        Some(ContextLayout { machine: elf::abi::EM_X86_64, size: 224, stack_pointer_offset: 160 })
    } else if cfg!(target_arch = "aarch64") {
        Some(ContextLayout { machine: elf::abi::EM_AARCH64, size: 448, stack_pointer_offset: 432 })
    } else {
        None
    };

/// Whether this executor can send crash dumps.
pub const CAN_DUMP: bool = LAYOUT.is_some();

const CRASH_SIGNALS: [c_int; 6] =
    [libc::SIGSEGV, libc::SIGBUS, libc::SIGABRT, libc::SIGILL, libc::SIGFPE, libc::SIGTRAP];

/// No page is smaller, so a block that starts readable is readable to its end.
const BLOCK: usize = 4096;

/// The handler has a stack of its own, in case the call has used up the main thread's.
const HANDLER_STACK_SIZE: usize = 1 << 17;

static IS_CATCHING: AtomicBool = AtomicBool::new(false);
static HAS_CRASHED: AtomicBool = AtomicBool::new(false);

/// The call that a thread is inside.
#[derive(Clone, Copy)]
struct CallInProgress {
    stack_mark: usize,
    buffer: Option<Region>,
}

thread_local! {
    static CALL: Cell<Option<CallInProgress>> = const { Cell::new(None) };
}

/// Runs `call`, and meanwhile records its `buffer` and its place on the stack for the handler.
pub fn watching<T>(buffer: Option<Region>, call: impl FnOnce() -> T) -> T {
    let mark = 0u8;
    CALL.set(Some(CallInProgress { stack_mark: (&raw const mark) as usize, buffer }));
    let returned = call();
    CALL.set(None);
    returned
}

/// Carries out `Op::CatchCrashes`.
pub fn catch_crashes() -> io::Result<()> {
    // By the time of the crash there may be no free descriptor. Without /proc there is no map, and
    // so no location, but the rest of the dump is still of use.
    if let Ok(maps) = fs::File::open("/proc/self/maps") {
        raw_fd::duplicate(maps.as_raw_fd(), FD_MAPS)?;
    }
    let stack = mem::ManuallyDrop::new(Mapping::new(HANDLER_STACK_SIZE, libc::MAP_PRIVATE)?);
    let stack = libc::stack_t { ss_sp: stack.start as *mut _, ss_flags: 0, ss_size: stack.length };
    // SAFETY: the mapping is never unmapped, and nothing else uses it.
    raw_fd::checked(unsafe { libc::sigaltstack(&stack, ptr::null_mut()) })?;
    IS_CATCHING.store(true, Relaxed);
    CRASH_SIGNALS.into_iter().for_each(treat_as_crash);
    Ok(())
}

/// Makes `signal` end the process, after a dump if those have been asked for.
pub fn treat_as_crash(signal: c_int) {
    // SAFETY: a zeroed sigaction is the default action, and the handler has the SA_SIGINFO signature.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        if IS_CATCHING.load(Relaxed) {
            action.sa_sigaction = on_crash as *const () as usize;
            action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
            libc::sigfillset(&mut action.sa_mask);
        }
        libc::sigaction(signal, &action, ptr::null_mut());
    }
}

extern "C" fn on_crash(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    // Of two threads that crash, the second waits for the first to end the process.
    while HAS_CRASHED.swap(true, Relaxed) {
        std::thread::park();
    }
    if let (Some(call), Some(layout)) = (CALL.get(), LAYOUT) {
        // SAFETY: the kernel passes a valid siginfo, and a context that is larger than `layout.size`.
        let (info, context) =
            unsafe { (&*info, slice::from_raw_parts(context.cast::<u8>(), layout.size)) };
        let is_bad_access = [libc::SIGSEGV, libc::SIGBUS].contains(&signal)
            && (1..libc::SI_KERNEL).contains(&info.si_code);
        // SAFETY: for these signals and codes the kernel has stored an address.
        let fault_address = is_bad_access.then(|| unsafe { info.si_addr() } as u64);
        let _the_harness_may_have_gone = send_dump(call, layout, fault_address, context);
    }
    // SAFETY: restoring the default action installs no code. The signal is delivered on return.
    unsafe {
        libc::signal(signal, libc::SIG_DFL);
        libc::raise(signal);
    }
}

fn send(part: DumpPart, bytes: &[u8]) -> io::Result<()> {
    let mut replies = raw_fd::borrow(FD_REPLIES);
    replies.write_all(&dump_header(part, bytes.len()))?;
    replies.write_all(bytes)
}

/// The bytes at `address`, which lie within two blocks, if the kernel can read them.
fn readable(address: usize, length: usize) -> Option<&'static [u8]> {
    // SAFETY: the kernel checks the address.
    let copied = unsafe { libc::pwrite(FD_SCRATCH, address as *const _, length, 0) };
    // SAFETY: the bytes have just been read, and the process ends before anything is unmapped.
    (copied == length as isize)
        .then(|| unsafe { slice::from_raw_parts(address as *const u8, length) })
}

/// The flaws for the guards that have been overwritten. Where there is a fence there is no guard.
fn overwritten_guards(buffer: Region) -> Flaws {
    let is_overwritten =
        |start| readable(start, BUFFER_GUARD).is_some_and(|guard| !is_intact(guard));
    let mut flaws = Flaws::empty();
    flaws.set(Flaws::WROTE_BEFORE, is_overwritten(buffer.start - BUFFER_GUARD));
    flaws.set(Flaws::WROTE_AFTER, is_overwritten(buffer.start + buffer.size));
    flaws
}

fn send_dump(
    call: CallInProgress,
    layout: ContextLayout,
    fault_address: Option<u64>,
    context: &[u8],
) -> io::Result<()> {
    let buffer = call.buffer.unwrap_or_default();
    let crashed = CrashedCall {
        machine: layout.machine,
        fault_address,
        stack_mark: call.stack_mark as u64,
        buffer: buffer.start as u64,
        buffer_size: buffer.size as u64,
        flaws: call.buffer.map(overwritten_guards).unwrap_or_default(),
    };
    send(DumpPart::Call, crashed.encode().as_flattened())?;
    send(DumpPart::Context, context)?;

    let stack_pointer = context[layout.stack_pointer_offset..].first_chunk().copied();
    let mut address = usize::from_le_bytes(stack_pointer.unwrap_or_default());
    let end = call.stack_mark.min(address.saturating_add(MAX_DUMPED_STACK as usize));
    while address < end {
        let length = (BLOCK - address % BLOCK).min(end - address);
        send(DumpPart::Stack, readable(address, length).unwrap_or(&[0; BLOCK][..length]))?;
        address += length;
    }

    let mut block = [0; BLOCK];
    loop {
        match raw_fd::borrow(FD_MAPS).read(&mut block)? {
            0 => return Ok(()),
            length => send(DumpPart::Maps, &block[..length])?,
        }
    }
}
