//! Hands each call of a libc to the rules for its kind of function.

use std::sync::Arc;

use super::agreement::Agreement;
use super::conventions::{self, ErrnoCheck};
use super::enumeration::Enumerations;
use super::grouplist::GroupLists;
use super::lawful;
use super::login::{self, Logins};
use super::lookup::{self, Lookups};
use super::put::Sink;
use super::state::{Allowances, ModelState};
use super::target::TargetRules;
use crate::model::case::{Call, Case, Content, Fault, File, Stage, StreamSource};
use crate::model::function::Shape;
use crate::model::libc::Facts;
use crate::model::transcript::Observed;

/// What the rules for a libc remember during one run.
#[derive(Default)]
pub struct LibcRules {
    enumerations: Enumerations,
    lookups: Lookups,
    agreement: Agreement,
    group_lists: GroupLists,
    logins: Logins,
    sink: Sink,
}

impl TargetRules for LibcRules {
    fn initial_state<'a>(&self, case: &Case, facts: &'a Facts) -> ModelState<'a> {
        let files = case
            .files
            .each_ref()
            .map(|content| File::Content(content.without(facts.absent_members)));
        ModelState::new(files, facts, Allowances::default())
    }

    fn stage(&mut self, state: &ModelState<'_>, stage: &Stage) {
        match *stage {
            Stage::File { db, .. } => {
                self.lookups = Lookups::default();
                self.group_lists = GroupLists::default();
                self.agreement.forget(db);
            }
            Stage::Sink { full } => self.sink.reopen(full),
            _ => {}
        }
        self.enumerations.stage(stage, &state.files, &self.sink.written);
    }

    fn open_content(&self, call: &Call) -> Option<Arc<Content>> {
        self.enumerations.open_content(call)
    }

    fn may_read_garbage(&self, call: &Call) -> bool {
        self.enumerations.is_disturbed(call)
    }

    fn judge_call(&mut self, state: &mut ModelState<'_>, observed: &Observed, is_intact: bool) {
        let nscd_answered =
            observed.asked && !observed.had_bad_reply() && observed.call.function.may_ask_daemon();
        // A libc that needs nscd must not report a miss when it has failed to reach it.
        let nscd_is_hidden = state.facts.needs_nscd(observed.call.function)
            && observed.fault_that_struck().is_some_and(Fault::hides_daemon);
        let errno_check = if nscd_answered || nscd_is_hidden {
            Self::judge_answer_with_nscd(state, observed, is_intact)
        } else {
            self.judge_answer(state, observed, is_intact)
        };
        if !state.answer_is_wrong {
            conventions::judge_return_value(state, observed);
            conventions::judge_result_pointer(state, observed);
        }
        if !state.answer_is_wrong && errno_check == ErrnoCheck::Pending {
            conventions::judge_errno(state, observed);
        }
    }

    fn called_in_threads(&mut self, call: &Call) {
        self.enumerations.forget_position(call);
    }

    fn called_in_cancelled_thread(&mut self, state: &ModelState<'_>, call: &Call) {
        self.enumerations.interrupt(state, call);
    }
}

impl LibcRules {
    /// Compares the call's answer with the files or the login.
    fn judge_answer(
        &mut self,
        state: &mut ModelState<'_>,
        observed: &Observed,
        is_intact: bool,
    ) -> ErrnoCheck {
        match observed.call.function.shape() {
            Shape::Next | Shape::Read => {
                return self.enumerations.judge_next(
                    state,
                    &mut self.agreement,
                    observed,
                    is_intact,
                );
            }
            Shape::Rewind | Shape::Close => return self.enumerations.judge_rewind(state, observed),
            _ if !is_intact => {}
            Shape::ByName | Shape::ById | Shape::Getpw => {
                let is_rightful_miss = self.lookups.judge(state, observed);
                self.agreement.judge_lookup(state, observed);
                if is_rightful_miss {
                    return lookup::judge_miss(state, observed);
                }
            }
            Shape::Put => {
                self.enumerations.disturb_streams(StreamSource::Written);
                self.sink.judge_put(state, observed);
            }
            Shape::GroupList => self.group_lists.judge(state, observed),
            Shape::Login => self.logins.judge_getlogin(state, observed),
            Shape::Cuserid => login::judge_cuserid(state, observed),
            Shape::Sysconf => self.logins.judge_sysconf(state, observed),
        }
        ErrnoCheck::Pending
    }

    /// Judges a call that asked nscd, and so may answer from any of [`lawful::sources`]. The answer
    /// is compared with the first source that it fits, or else with the first of all. It is not
    /// compared with earlier answers.
    fn judge_answer_with_nscd(
        state: &mut ModelState<'_>,
        observed: &Observed,
        is_intact: bool,
    ) -> ErrnoCheck {
        let db = observed.call.function.db();
        let file = state.file(db);
        let content = file.or_empty(db);
        let sources = lawful::sources(&state.daemon.content(db), &content)
            .map(|source| File::Content(source.without(state.facts.absent_members)));
        let fits = |source: &&File| {
            let mut scratch = state.scratch_copy();
            scratch.files[db as usize] = File::clone(source);
            Self::default().judge_answer(&mut scratch, observed, is_intact);
            !scratch.answer_is_wrong
        };
        // The file alone will do if the call fails on that, or if nscd is a cache to this libc and
        // an error has come between them.
        let may_ignore_nscd = file == File::Directory
            || (observed.injected().is_some() && !state.facts.needs_nscd(observed.call.function));
        let mut candidates = may_ignore_nscd.then_some(&file).into_iter().chain(&sources);
        let source = candidates.find(fits).unwrap_or(&sources[0]);

        state.files[db as usize] = source.clone();
        state.open_content = Some(content);
        let errno_check = Self::default().judge_answer(state, observed, is_intact);
        state.files[db as usize] = file;

        // The findings count lines in the source, which is not a file of the case.
        for finding in &mut state.findings {
            if finding.event == state.event {
                finding.mismatch.line = None;
            }
        }
        errno_check
    }
}
