//! The protocol between the harness and an executor, which is either `run::executor` or the C probe.
//!
//! The harness sends a *request*, which is a list of operations ([`Op`]). The executor carries them
//! out in order and sends back *records*, each with the index of the operation that it answers. An
//! operation that only prepares something has no record unless it fails. The last record says
//! either that the request is done or how the process died.
//!
//! Every number is a little-endian `u32`.
//!
//! | Item | Layout |
//! |---|---|
//! | Request | Its length in bytes, then its operations |
//! | Operation | Twelve numbers, a count of strings, then the strings |
//! | String | Its length, its bytes, and a NUL that the length does not count |
//! | Record | Eleven numbers, the length of a blob, then the blob |
//!
//! Each kind of message uses those numbers in its own way. Only `request.rs` and `reply.rs` know
//! how, and the rest of the harness uses named fields. Users keep probes that they built from
//! earlier releases, so the layout of an existing message never changes.

#[cfg(test)]
mod c_header;
mod constants;
mod dump;
mod numbers;
mod reply;
mod request;

pub use constants::{
    DumpPart, MAX_DUMPED_STACK, Placement, STAGING_TIMEOUT_TICKS, STEP_WINDOW, Status, TICK_MS,
    VERSION, WriteMode,
};
pub use dump::{CrashDump, CrashedCall, dump_header};
pub use reply::{
    Answer, CallReply, Death, FeedFailure, Fetched, Greeting, HeldDescriptors, RECORD_HEADER_SIZE,
    Reply, StaticResult,
};
pub use request::{
    CallOp, Cancellation, Condition, FileWrite, NssOptions, Op, StandardFd, StreamInput, Terminal,
    Threads,
};
