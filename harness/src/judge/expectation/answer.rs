//! The right answers to one call.

use std::collections::BTreeSet;

use super::oracle::Oracle;
use crate::judge::lawful;
use crate::model::case::{Action, Call, Content, File, read_record};
use crate::model::entry::Entry;
use crate::model::function::{Db, Function, Shape};
use crate::model::rule::Rule;
use crate::model::symptom::{FailureKind, Output};
use crate::model::transcript::{CallResult, Value};

/// `L_cuserid` is 9 in glibc, and no libc has less.
const LEAST_CUSERID_SIZE: usize = 9;

/// No entry fits in a buffer of fewer bytes than a user has strings.
const LEAST_ENTRY_SIZE: u64 = 5;

/// One right answer to a call.
#[derive(Clone, Debug, PartialEq)]
pub enum Answer {
    Entry(Entry),
    /// A name, or the line that getpw gives.
    Text(Vec<u8>),
    /// These gids, in any order. With `returns_count`, the return value is also their number.
    Groups {
        gids: Vec<u32>,
        returns_count: bool,
    },
    /// getgrouplist returns -1, and stores a count in this range.
    TooManyGroups {
        least: usize,
        most: usize,
    },
    /// `put*ent` succeeds and writes these bytes.
    Written(Vec<u8>),
    /// `put*ent` succeeds and writes some line that forges no field, member or second line.
    OneLine {
        fields: usize,
        most_members: Option<usize>,
    },
    /// `put*ent` writes nothing, and fails in this way.
    Refusal(Box<Answer>),
    /// No entry, no name or no success, whatever the return value.
    Nothing,
    /// An `_r` function gives no entry, and returns this.
    NoEntry {
        status: i32,
    },
    /// This return value.
    Returns(i32),
    /// No entry, and an error number that a caller cannot take for a miss or for ERANGE.
    Error {
        errno_before: i32,
    },
    /// This answer, provided that the libc has not asked nscd.
    WithoutDaemon(Box<Answer>),
}

impl Answer {
    /// Returns the answer that a call of `function` was seen to give.
    pub fn recorded(function: Function, seen: &CallResult) -> Self {
        let returns_int = function.is_reentrant()
            || matches!(
                function.shape(),
                Shape::Put | Shape::Getpw | Shape::GroupList | Shape::Sysconf
            );
        match &seen.value {
            Value::Entry(entry) => Self::Entry(entry.clone()),
            // cuserid says that there is no name by leaving an empty string in its buffer.
            Value::Text(text) if function == Function::CUSERID && text.is_empty() => Self::Nothing,
            Value::Text(text) => Self::Text(text.clone()),
            Value::Written(bytes) if seen.status == 0 => Self::Written(bytes.clone()),
            Value::Groups { gids, .. } if seen.status >= 0 => {
                let sorted: BTreeSet<_> = gids.iter().copied().collect();
                Self::Groups { gids: sorted.into_iter().collect(), returns_count: false }
            }
            _ if !returns_int => Self::Nothing,
            _ if function.yields_entry() && seen.status == 0 => Self::NoEntry { status: 0 },
            _ => Self::Returns(seen.status),
        }
    }
}

/// Adds each of `answers` that `list` lacks.
fn add_new(list: &mut Vec<Answer>, answers: impl IntoIterator<Item = Answer>) {
    for answer in answers {
        if !list.contains(&answer) {
            list.push(answer);
        }
    }
}

impl Oracle<'_> {
    /// Returns every right answer to the action. For an enumeration, these are the right answers
    /// to its first call.
    pub fn answers(&self, action: &Action) -> Vec<Answer> {
        let function = action.call.function;
        if let Some(lawful) = self.through_services(action) {
            let mut answers = Vec::new();
            for content in &lawful.contents {
                add_new(&mut answers, self.answers_from(action, content));
            }
            let has_entries_left = action.call.function.is_enumeration()
                && lawful.contents.iter().any(|content| !content.bytes.is_empty());
            add_new(&mut answers, self.failures(action, lawful.may_fail && !has_entries_left));
            return answers;
        }
        let file = self.content(action);
        let from_file = self.answers_from(action, &file);
        let needs_nscd = self.facts.needs_nscd(function);
        let gets_no_good_reply = action
            .fault
            .is_some_and(|fault| fault.hinders_daemon() && !(needs_nscd && fault.hides_daemon()));
        if !self.daemon.is_running() || !function.may_ask_daemon() || gets_no_good_reply {
            return from_file;
        }
        let mut answers = Vec::new();
        for source in lawful::sources(&self.daemon.content(function.db()), &file) {
            add_new(&mut answers, self.answers_from(action, &source));
        }
        for answer in from_file {
            if self.meets_error(action) && !needs_nscd {
                add_new(&mut answers, vec![answer]);
            } else if !answers.contains(&answer) {
                answers.push(Answer::WithoutDaemon(Box::new(answer)));
            }
        }
        answers
    }

    /// Returns the right answers if the action reads `content`.
    fn answers_from(&self, action: &Action, content: &Content) -> Vec<Answer> {
        match action.call.function.shape() {
            Shape::Put => self.put_answers(action),
            Shape::GroupList => self.group_list_answers(action, content),
            Shape::Login => self.name_answers(action, lawful::login_names(&self.login, content)),
            Shape::Cuserid => {
                self.name_answers(action, lawful::user_names(content, self.login.euid))
            }
            _ => self.entry_answers(action, content),
        }
    }

    fn entry_answers(&self, action: &Action, content: &Content) -> Vec<Answer> {
        let call = &action.call;
        let choices = if self.reads_directory(action) {
            Vec::new()
        } else if call.function.is_enumeration() {
            let listings = lawful::listings(content);
            listings.into_iter().map(|listing| listing.into_iter().next()).collect()
        } else {
            let mut choices = lawful::lookup(content, call);
            let supplied = self.supplied_for(call);
            // A module need not supply an entry, unless the finding is that it loses one.
            if !supplied.is_empty() && self.broken.symptom.is_loss() {
                choices.retain(Option::is_some);
            }
            choices.extend(supplied.into_iter().map(Some));
            choices
        };
        let may_fit = !call.function.is_reentrant() || action.grow || call.size >= LEAST_ENTRY_SIZE;
        let choices = self.accepted(choices).into_iter().filter_map(|choice| match choice {
            None => Some(self.miss(action)),
            Some(entry) if call.function == Function::GETPW => Some(Answer::Text(entry.line())),
            Some(entry) => may_fit.then_some(Answer::Entry(self.absent_members.blank(&entry))),
        });
        let mut answers = Vec::new();
        add_new(&mut answers, choices);
        add_new(&mut answers, self.failures(action, self.meets_error(action)));
        answers
    }

    /// Returns the right answers of getlogin or cuserid, given the names that it may find.
    fn name_answers(&self, action: &Action, mut names: Vec<Option<Vec<u8>>>) -> Vec<Answer> {
        let call = &action.call;
        let longest = names.iter().flatten().map(Vec::len).max().unwrap_or(0);
        if call.function == Function::CUSERID && longest >= LEAST_CUSERID_SIZE {
            names.push(None);
        }
        let has_room_for = |length: usize| call.size > length as u64;
        let choices = self.accepted(names).into_iter().filter_map(|name| match name {
            None => Some(self.miss(action)),
            Some(name) => {
                let fits = !call.function.is_reentrant() || action.grow || has_room_for(name.len());
                fits.then_some(Answer::Text(name))
            }
        });
        let mut failures = self.failures(action, self.meets_error(action));
        if has_room_for(longest) {
            failures.retain(|failure| *failure != Answer::Returns(libc::ERANGE));
        }
        let mut answers = Vec::new();
        add_new(&mut answers, choices.chain(failures));
        answers
    }

    fn group_list_answers(&self, action: &Action, content: &Content) -> Vec<Answer> {
        let call = &action.call;
        let lists = if self.reads_directory(action) {
            Vec::new()
        } else {
            self.accepted(self.with_private_group(call, lawful::group_lists(content, call)))
        };
        let limit = call.route.limit;
        if limit > 0 && lists.iter().any(|gids| gids.len() > usize::from(limit)) {
            return vec![Answer::Returns(limit.into())];
        }
        let room = call.size as usize;
        let least = lists.iter().map(Vec::len).min().unwrap_or(0).max(room + 1);
        // A gid that several lines grant may be listed once for each, beside the base group.
        let names_user =
            |line: &usize| memchr::memmem::find(content.text(*line), call.name()).is_some();
        let most = (0..content.lines().len()).filter(names_user).count() + 1;

        let returns_count = matches!(self.broken.symptom.output, Output::Status | Output::Count);
        let mut answers: Vec<_> = lists
            .into_iter()
            .filter(|gids| action.grow || gids.len() <= room)
            .map(|gids| Answer::Groups { gids, returns_count })
            .collect();
        answers.extend(self.failures(action, self.meets_error(action)));
        if !action.grow && least <= most {
            answers.push(Answer::TooManyGroups { least, most });
        }
        answers
    }

    /// Returns `lists`, and each of them with the private group that a module may make for the user.
    fn with_private_group(&self, call: &Call, mut lists: Vec<Vec<u32>>) -> Vec<Vec<u32>> {
        for group in self.supplied_for(call) {
            for list in lists.clone().into_iter().filter(|list| !list.contains(&group.ids[0])) {
                lists.push(
                    BTreeSet::from_iter(list.into_iter().chain([group.ids[0]]))
                        .into_iter()
                        .collect(),
                );
            }
        }
        lists
    }

    fn put_answers(&self, action: &Action) -> Vec<Answer> {
        let Some(entry) = action.call.entry.as_deref().filter(|_| !self.sink_is_full) else {
            return vec![self.plain_failure()];
        };
        let entry = &self.absent_members.blank(entry);
        let reads_back = read_record(entry.db, &entry.line()).as_ref() == Some(entry);
        if reads_back {
            let mut answers = vec![Answer::Written([&entry.line()[..], b"\n"].concat())];
            answers.extend(self.meets_error(action).then(|| self.plain_failure()));
            return answers;
        }
        let most_members = (entry.db == Db::Group).then(|| entry.members().count().max(1));
        self.accepted(vec![
            Answer::Refusal(Box::new(self.plain_failure())),
            Answer::OneLine { fields: lawful::field_count(entry.db), most_members },
        ])
    }

    /// Returns the right answer for a miss, or for the end of an enumeration.
    pub(super) fn miss(&self, action: &Action) -> Answer {
        let function = action.call.function;
        if !function.yields_entry() {
            return self.plain_failure();
        }
        // A libc may return an error for a file that is missing or has malformed lines.
        let may_refuse =
            !self.content(action).is_well_formed() || self.file(action) == Some(File::Missing);
        let symptom = self.broken.symptom;
        let status_is_in_question = symptom.is_loss() || symptom.output == Output::Status;
        if !function.is_reentrant() || (may_refuse && !status_is_in_question) {
            return Answer::Nothing;
        }
        Answer::NoEntry { status: if function.is_enumeration() { libc::ENOENT } else { 0 } }
    }

    /// Returns how a function that yields no entry fails. The exact return value counts only if
    /// the finding is about that.
    fn plain_failure(&self) -> Answer {
        match self.broken.rule {
            Rule::FailureIsMinusOne => Answer::Returns(-1),
            _ => Answer::Nothing,
        }
    }

    /// Returns the ways in which the action may fail: with ERANGE if its buffer is small, and with
    /// an error if it `meets_error`.
    pub(super) fn failures(&self, action: &Action, meets_error: bool) -> Vec<Answer> {
        let function = action.call.function;
        let erange_is_the_finding = matches!(
            self.broken.symptom.kind,
            FailureKind::RefusesEnoughRoom | FailureKind::NeedsExtraRoom
        );
        let has_small_buffer =
            function.is_reentrant() && !action.grow && action.call.size < self.ample_size(function);
        let mut failures = Vec::new();
        if has_small_buffer && !erange_is_the_finding {
            failures.push(Answer::Returns(libc::ERANGE));
        }
        if meets_error {
            failures.push(if function.yields_entry() {
                Answer::Error { errno_before: action.call.errno }
            } else if function == Function::GETGROUPLIST {
                Answer::Returns(-1)
            } else {
                self.plain_failure()
            });
        }
        failures
    }
}
