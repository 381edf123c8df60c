//! Where a call crashed, and what it had done to the caller's memory by then.
//!
//! All this changes with each build of a library. So it is only ever shown, and is no part of a
//! transcript, an id, a baseline or a snapshot.

use std::fmt;

use serde::Serialize;

/// What was learnt from a process that a signal or a sanitizer ended inside a call.
#[derive(Clone, Debug)]
pub struct Crash {
    /// The frames of the call, the innermost first. The executor's own are left out.
    pub stack: Vec<Frame>,
    /// The index in `stack` of the innermost frame in the library under test.
    pub innermost_own: Option<usize>,
    /// The access that the processor refused, if that is what raised the signal.
    pub access: Option<BadAccess>,
    /// The side of the caller's buffer on which the guard had been overwritten.
    pub overwritten: Option<Side>,
}

/// One function on the stack. Its texts are printable.
#[derive(Clone, Debug, Serialize)]
pub struct Frame {
    pub function: Option<String>,
    /// The path of the source file, as the debug information has it.
    pub file: Option<String>,
    pub line: Option<u32>,
    /// The file name of the shared library or the program.
    pub library: String,
    /// The address in that file, as addr2line(1) takes it.
    pub offset: u64,
    /// Whether it was found by searching the stack, which can turn up a call that has returned.
    pub is_guess: bool,
}

/// An access to memory that raised SIGSEGV or SIGBUS.
#[derive(Clone, Copy, Debug)]
pub struct BadAccess {
    /// `None` where the processor does not say.
    pub is_write: Option<bool>,
    pub place: Place,
}

/// Where an access went, in terms that are the same on each run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    /// This address in the first page, which is a null pointer with an offset.
    Null(u64),
    /// Within a page of the caller's buffer.
    Buffer(Side),
    Elsewhere,
}

/// One end of the caller's buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Before,
    Past,
}

impl Crash {
    /// The innermost frame in the library under test.
    pub fn location(&self) -> Option<&Frame> {
        self.stack.get(self.innermost_own?)
    }

    /// The function that the library had called, if the crash is inside that and it has a name.
    pub fn callee(&self) -> Option<&str> {
        let frame = self.stack.get(self.innermost_own?.checked_sub(1)?)?;
        frame.function.as_deref().filter(|_| !frame.is_guess)
    }
}

/// Returns `observed` without the " in FUNCTION" that ends an AddressSanitizer summary.
pub fn without_frame(observed: &str) -> &str {
    let summary = Some(observed).filter(|text| text.starts_with("AddressSanitizer: "));
    summary.and_then(|text| text.split_once(" in ")).map_or(observed, |(error, _)| error)
}

impl Side {
    /// Words that come before "the buffer".
    pub fn words(self) -> &'static str {
        match self {
            Self::Before => "before the start of",
            Self::Past => "past the end of",
        }
    }
}

/// `split_members (grp.c:82)`, `split_members (libmine.so+0x1139)` or `libmine.so+0x1139`.
impl fmt::Display for Frame {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let place = match (&self.file, self.line) {
            (Some(path), Some(line)) => {
                format!("{}:{line}", path.rsplit('/').next().unwrap_or(path))
            }
            _ => format!("{}+{:#x}", self.library, self.offset),
        };
        match &self.function {
            Some(function) => write!(out, "{function} ({place})")?,
            None => out.write_str(&place)?,
        }
        if self.is_guess { out.write_str(", probably") } else { Ok(()) }
    }
}
