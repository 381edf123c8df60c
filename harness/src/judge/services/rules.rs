//! Holds a libc to nsswitch.conf. Each call is handed to the rules for files, with the file that
//! the model makes of the services.

use std::borrow::Cow;
use std::sync::Arc;

use super::actions::{Lawful, lawful};
use crate::judge::conventions;
use crate::judge::finding::mismatch;
use crate::judge::libc_rules::LibcRules;
use crate::judge::state::ModelState;
use crate::judge::target::TargetRules;
use crate::model::case::{Call, Case, Content, File, Services, Stage};
use crate::model::function::{BOTH, Shape};
use crate::model::libc::Facts;
use crate::model::outcome::Outcome;
use crate::model::rule::Rule;
use crate::model::symptom::{FailureKind, Output};
use crate::model::transcript::{Observed, Value};

/// The rules for a libc, in a case that stages services.
#[derive(Default)]
pub struct ServiceRules {
    libc: LibcRules,
    services: Services,
    /// The outcomes of each database's enumeration, which hold until something is staged.
    enumerations: [Option<Lawful>; 2],
}

impl TargetRules for ServiceRules {
    fn initial_state<'a>(&self, case: &Case, facts: &'a Facts) -> ModelState<'a> {
        self.libc.initial_state(case, facts)
    }

    fn stage(&mut self, state: &ModelState<'_>, stage: &Stage) {
        self.enumerations = Default::default();
        let Stage::Services(change) = stage else { return self.libc.stage(state, stage) };
        self.services.apply(change);
        // To the rules for files, this is as if both had been replaced.
        for db in BOTH {
            self.libc.stage(state, &Stage::File { db, file: state.file(db), in_place: false });
        }
    }

    fn open_content(&self, call: &Call) -> Option<Arc<Content>> {
        self.libc.open_content(call).filter(|_| call.function.shape() == Shape::Read)
    }

    fn may_read_garbage(&self, call: &Call) -> bool {
        self.libc.may_read_garbage(call)
    }

    fn judge_call(&mut self, state: &mut ModelState<'_>, observed: &Observed, is_intact: bool) {
        let Some(lawful) = self.lawful(state, &observed.call) else {
            return self.libc.judge_call(state, observed, is_intact);
        };
        let db = observed.call.function.db();
        let (file, allowances) = (state.file(db), state.allowances);
        // A service may need any buffer, and a merge needs room to work in.
        state.allowances.larger_buffer = true;
        self.judge_by(&lawful, state, observed, is_intact);
        state.allowances = allowances;
        // The findings' line numbers refer to the model's made-up file, which the case does not
        // have. Drop them, and point the findings at the real file.
        for finding in state.findings.iter_mut().filter(|finding| finding.event == state.event) {
            finding.mismatch.line = None;
            finding.content = file.content().cloned();
        }
        state.files[db as usize] = file;
    }

    fn called_in_threads(&mut self, call: &Call) {
        self.libc.called_in_threads(call);
    }

    fn called_in_cancelled_thread(&mut self, state: &ModelState<'_>, call: &Call) {
        self.libc.called_in_cancelled_thread(state, call);
    }
}

impl ServiceRules {
    /// The right outcomes of the call, or `None` if it is judged against the files alone.
    fn lawful(&mut self, state: &ModelState<'_>, call: &Call) -> Option<Lawful> {
        if !state.facts.follows_nsswitch(call.function) {
            return None;
        }
        let db = call.function.db();
        let model = || lawful(&self.services, &state.file(db), &state.login, call);
        if call.function.shape() != Shape::Next {
            return model();
        }
        let remembered = &mut self.enumerations[db as usize];
        *remembered = remembered.take().or_else(model);
        remembered.clone()
    }

    /// Judges the call. This leaves in `state` the file that it was compared with.
    fn judge_by(
        &mut self,
        lawful: &Lawful,
        state: &mut ModelState<'_>,
        observed: &Observed,
        is_intact: bool,
    ) {
        let function = observed.call.function;
        let db = function.db();
        let has_position = matches!(function.shape(), Shape::Rewind | Shape::Next | Shape::Close);
        let has_failed = lawful.may_fail && reports_error(observed);
        if !has_position && (lawful.is_undefined || has_failed) {
            conventions::judge_return_value(state, observed);
            return conventions::judge_result_pointer(state, observed);
        }
        if lawful.contents.is_empty() && Outcome::of(observed) == Outcome::Absent {
            let broken = Rule::ErrorReported.by(Output::Entry, FailureKind::Hidden);
            let expected = "an error, since the last service that is asked fails";
            return state.report(&observed.call, mismatch(broken, expected, observed.outcome()));
        }

        let fits = |content: &&Arc<Content>| {
            let mut scratch = state.scratch_copy();
            scratch.files[db as usize] = File::Content(Arc::clone(content));
            LibcRules::default().judge_call(&mut scratch, observed, is_intact);
            !scratch.answer_is_wrong
        };
        let content = match &lawful.contents[..] {
            [] => Content::new(db, Vec::new()),
            [only] => only.clone(),
            several => several.iter().find(fits).unwrap_or(&several[0]).clone(),
        };
        state.files[db as usize] = File::Content(content);
        if lawful.is_undefined {
            // As after a cancellation, the enumeration may stand anywhere.
            self.libc.called_in_cancelled_thread(state, &observed.call);
        }

        let judged =
            if has_failed { Cow::Owned(as_end(observed)) } else { Cow::Borrowed(observed) };
        let earlier_findings = state.findings.len();
        self.libc.judge_call(state, &judged, is_intact);
        for finding in &mut state.findings[earlier_findings..] {
            if has_failed && finding.rule() == Rule::EnumerationComplete {
                finding.mismatch.observed = observed.outcome();
            }
        }
    }
}

/// Whether the call says that it has failed, for another reason than a lack of room.
fn reports_error(observed: &Observed) -> bool {
    let seen = &observed.seen;
    match (&seen.value, Outcome::of(observed)) {
        (&Value::Groups { count, .. }, _) => seen.status < 0 && count <= observed.call.size as i32,
        (_, Outcome::Found | Outcome::BufferTooSmall) => false,
        _ if observed.call.function.is_reentrant() => seen.status > 0,
        _ => !observed.errno_is_unchanged() && seen.errno != 0,
    }
}

/// Rewrites an enumeration call that has reported an error as an ordinary end of the enumeration.
fn as_end(observed: &Observed) -> Observed {
    let mut ended = observed.clone();
    ended.seen.errno = observed.call.errno;
    if observed.call.function.is_reentrant() {
        ended.seen.status = libc::ENOENT;
    }
    ended
}
