//! A crash dump gives a backtrace, and the innermost frame in the library under test.
//!
//! The executor only copies registers and memory. The rest happens here, so that it needs nothing
//! of the libc under test, and is the same for both executors.
//!
//! | Module | Its job |
//! |---|---|
//! | `crash` | Puts the rest together |
//! | `own_frame` | Tells the library's own frames from those of strcpy, abort and the like |
//! | `unwind` | Walks the stack |
//! | `architecture` | Reads the registers, and knows a call instruction |
//! | `address_space` | Finds the file that is mapped at an address |
//! | `image` | Reads one file's symbols, line numbers and unwind tables |

#![forbid(unsafe_code)]

mod address_space;
mod architecture;
mod crash;
mod image;
mod own_frame;
mod unwind;

pub use crash::crash_of;
