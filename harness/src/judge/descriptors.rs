//! The rules for the descriptors that a libc holds between calls.

use super::finding::{Mismatch, mismatch};
use super::state::ModelState;
use crate::model::function::{Db, Function, Shape};
use crate::model::rule::Rule;
use crate::model::show;
use crate::model::symptom::{FailureKind, Output};
use crate::model::transcript::Observed;

/// With this many descriptors held, an EMFILE that no fault caused is put down to the libc's leaks.
const MANY_HELD: u8 = 8;

/// How many descriptors the libc held after the last call. A transcript has only these counts, and
/// not the descriptors' numbers.
#[derive(Default)]
pub struct Descriptors {
    held: u8,
    /// How many of them lack FD_CLOEXEC.
    inheritable: u8,
    /// How many of them the enumeration of each database opened.
    held_by_enumeration: [u8; 2],
}

impl Descriptors {
    /// Whether this call failed because the libc has leaked every descriptor that the process may
    /// have. No later call can work.
    pub fn are_exhausted_at(&self, observed: &Observed) -> bool {
        let error =
            if observed.errno_is_unchanged() { observed.seen.status } else { observed.seen.errno };
        self.held >= MANY_HELD && observed.fault.is_none() && error == libc::EMFILE
    }

    pub fn judge(&mut self, state: &mut ModelState<'_>, observed: &Observed) {
        let leak = self.count_held(observed.call.function, observed.seen.held);
        let inherited = self.count_inheritable(observed.seen.inheritable);
        state.report_any(&observed.call, leak.or(inherited));
    }

    /// Takes note that `now` descriptors are held after a call of `function`, and returns the leak
    /// that this shows.
    fn count_held(&mut self, function: Function, now: u8) -> Option<Mismatch> {
        let before = std::mem::replace(&mut self.held, now);
        let opened = now.saturating_sub(before);
        let closed = before.saturating_sub(now);
        let [passwd, group] = &mut self.held_by_enumeration;
        let (own, other) = match function.db() {
            Db::Passwd => (passwd, group),
            Db::Group => (group, passwd),
        };

        // The counts do not say whose descriptor was closed. Unless end*ent had to close it, it may
        // have been that of the other database's enumeration.
        let due_to_close = if function.shape() == Shape::Close { *own } else { 0 };
        *other = other.saturating_sub(closed.saturating_sub(due_to_close));

        match function.shape() {
            Shape::Next | Shape::Rewind if *own > 0 && opened > 0 => Some(leak(opened)),
            Shape::Next | Shape::Rewind => {
                *own = own.saturating_add(now).saturating_sub(before);
                None
            }
            Shape::Close => {
                *own = 0;
                let left_open = now.saturating_add(due_to_close).saturating_sub(before);
                (left_open > 0).then(|| not_closed(left_open))
            }
            _ => {
                *own = own.saturating_sub(closed);
                (opened > 0).then(|| leak(opened))
            }
        }
    }

    /// Takes note that `now` descriptors lack FD_CLOEXEC, and returns a mismatch if that is more
    /// than before.
    fn count_inheritable(&mut self, now: u8) -> Option<Mismatch> {
        let before = std::mem::replace(&mut self.inheritable, now);
        (now > before).then(|| {
            let broken = Rule::CloseOnExec.by(Output::Descriptor, FailureKind::Inherited);
            let descriptors = show::count((now - before).into(), "descriptor");
            let got = format!("the call leaves {descriptors} open without FD_CLOEXEC");
            mismatch(broken, "FD_CLOEXEC on each descriptor that stays open", got)
        })
    }
}

fn leak(count: u8) -> Mismatch {
    let broken = Rule::NoDescriptorLeak.by(Output::Descriptor, FailureKind::Leaked);
    let got = format!("{} open than before the call", show::count(count.into(), "more descriptor"));
    mismatch(broken, "no more descriptors open than before the call", got)
}

fn not_closed(count: u8) -> Mismatch {
    let broken = Rule::EndCloses.by(Output::Descriptor, FailureKind::Leaked);
    let got = format!("{} still open after the call", show::count(count.into(), "descriptor"));
    mismatch(broken, "the enumeration's descriptor is closed", got)
}
