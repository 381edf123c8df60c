//! Baseline files, and whether a finding is known. `docs/baselines.md` describes the format.

#![forbid(unsafe_code)]

mod accept;
mod answers;
mod file;
mod format1;
mod functions;
mod kept_descriptors;
mod loaded;
mod parse;
mod print;
mod progress;
mod update;
mod witnesses;
mod wording;

pub use accept::Acceptance;
pub use file::Baseline;
pub use functions::SavedFunctions;
pub use loaded::{BaselineSource, LoadedBaseline};
pub use progress::{Progress, RunSoFar};
pub use update::Update;
