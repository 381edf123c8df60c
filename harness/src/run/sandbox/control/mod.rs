//! What the launcher of an NSS module's worker does on request: it runs the module's daemon, makes
//! it fail, and finds out which paths the module tries.
//!
//! | Module | Its job |
//! |---|---|
//! | `server` | Takes each [`Request`], in order with the worker's calls |
//! | `daemon` | Starts the daemon, waits until it answers, and stops it |
//! | `keeper` | Adopts all the daemon's processes, so that none is left behind |
//! | `relay` | Stands between the module and the daemon's socket, and cuts replies |
//! | `sockets` | Lists the sockets that the daemon listens on |
//! | `probe` | Asks the module one question, in a process of its own |
//! | `trace` | Lists the paths that such a process tries |

mod daemon;
pub mod keeper;
pub mod probe;
mod relay;
mod server;
mod sockets;
mod trace;

pub use server::{Request, Response, start};
