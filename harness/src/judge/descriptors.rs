//! The rules for the descriptors that a libc holds between calls.

use super::finding::{Mismatch, mismatch};
use super::state::ModelState;
use crate::model::held::{Growth, HeldCount, Surplus};
use crate::model::rule::Rule;
use crate::model::show;
use crate::model::symptom::{FailureKind, Output};
use crate::model::transcript::Observed;

/// With this many descriptors held, an EMFILE that no fault caused is put down to the libc's leaks.
const MANY_HELD: u8 = 8;

/// The descriptors that the libc held after the last call.
#[derive(Default)]
pub struct Descriptors {
    count: HeldCount,
    /// How many of them lack FD_CLOEXEC.
    inheritable: u8,
}

impl Descriptors {
    /// Whether this call failed because the libc has leaked every descriptor that the process may
    /// have. No later call can work.
    pub fn are_exhausted_at(&self, observed: &Observed) -> bool {
        let error =
            if observed.errno_is_unchanged() { observed.seen.status } else { observed.seen.errno };
        self.count.held >= MANY_HELD && observed.fault.is_none() && error == libc::EMFILE
    }

    pub fn judge(&mut self, state: &mut ModelState<'_>, observed: &Observed) {
        let surplus = self.count.after_call(observed.call.function, observed.seen.held);
        let leak = surplus.map(|surplus| left_open(surplus, observed.growth)).filter(|found| {
            found.broken.symptom.kind == FailureKind::Leaked || !state.allowances.kept_descriptors
        });
        let inherited = self.count_inheritable(observed.seen.inheritable);
        state.report_any(&observed.call, leak.or(inherited));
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

/// A call that could not be repeated counts as leaking, since nothing shows that it is not.
fn left_open(surplus: Surplus, growth: Option<Growth>) -> Mismatch {
    let is_leak = growth.is_none_or(|growth| growth.is_leak);
    let kind = if is_leak { FailureKind::Leaked } else { FailureKind::KeptOpen };
    let (rule, expected, at_first) = match surplus {
        Surplus::Opened(count) => (
            Rule::NoDescriptorLeak,
            "no more descriptors open than before the call",
            format!("{} open than before the call", show::count(count.into(), "more descriptor")),
        ),
        Surplus::NotClosed(count) => (
            Rule::EndCloses,
            "the enumeration's descriptor is closed",
            format!("{} still open after the call", show::count(count.into(), "descriptor")),
        ),
    };
    let later = growth.map_or("the process does not survive repeating it".into(), growth_text);
    mismatch(rule.by(Output::Descriptor, kind), expected, format!("{at_first}, and {later}"))
}

/// `64 more after 64 more calls`
fn growth_text(growth: Growth) -> String {
    let repeated = if growth.with_earlier_steps { "rounds of these steps" } else { "calls" };
    let more = match growth.after.saturating_sub(growth.before) {
        _ if growth.is_at_limit => format!("at least {} in all", growth.after),
        0 => "no more".into(),
        more if growth.is_leak => format!("{more} more"),
        more => format!("only {more} more"),
    };
    format!("{more} after {} more {repeated}", growth.repeats)
}
