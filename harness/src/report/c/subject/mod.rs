//! What differs between a program for a libc and one for an NSS module.

mod daemon;
mod interface;
mod libc;
mod module;
mod wrappers;

pub use interface::{Subject, needs_interception, put_file, system_path, text_variable};
pub use wrappers::{define_wrapper, enumerating_flag, wrapper_name};

use crate::model::case::Case;
use crate::model::libc::Libc;

/// Returns the subject of a program that runs `case` on `target`.
pub fn subject_of<'a>(target: &'a Libc, case: &'a Case) -> Box<dyn Subject + 'a> {
    match &target.facts.module {
        Some(info) => Box::new(module::ModuleSubject {
            module: &info.module,
            daemon_sockets: &info.daemon_sockets,
            case,
            has_private_groups: info.private_groups.is_some(),
        }),
        None => Box::new(libc::LibcSubject::new(target, case)),
    }
}
