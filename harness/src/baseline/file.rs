//! What a baseline file holds.

use super::answers::RecordedAnswers;
use super::format1::Format1;
use super::functions::SavedFunctions;
use crate::explain::CauseRecord;

pub const HEADER: &str = "pwconform-baseline";
pub const VERSION: u32 = 3;

#[derive(Default)]
pub struct Baseline {
    /// Which libc it was saved from. Only a remark.
    pub target: String,
    /// `None` if the file does not say which functions that libc had.
    pub functions: Option<SavedFunctions>,
    pub causes: Vec<CauseRecord>,
    pub answers: RecordedAnswers,
    /// What a file of format 1 holds instead of causes and answers.
    pub format_1: Option<Format1>,
}

impl Baseline {
    pub fn cause(&self, id: &str) -> Option<&CauseRecord> {
        self.causes.iter().find(|cause| cause.id == id)
    }

    /// The functions that it was saved with. A file that has causes or cases, and does not say, was
    /// saved with none left out. `None` if nothing has been saved yet.
    pub fn saved_functions(&self) -> Option<SavedFunctions> {
        let is_empty =
            self.causes.is_empty() && self.answers.cases.is_empty() && self.format_1.is_none();
        self.functions.clone().or((!is_empty).then(SavedFunctions::default))
    }

    /// The oldest format that any part of it was saved in.
    pub fn oldest_format(&self) -> u32 {
        if self.format_1.is_some() {
            1
        } else if self.causes.iter().any(|cause| cause.is_from_format_2) {
            2
        } else {
            VERSION
        }
    }

    /// Adds a cause, or merges it into the one that has its id.
    pub fn add_cause(&mut self, cause: &CauseRecord) {
        match self.causes.iter_mut().find(|own| own.id == cause.id) {
            Some(own) => own.merge(cause),
            None => self.causes.push(cause.clone()),
        }
        self.add_note(&cause.id, &cause.note);
    }

    /// Adds to the note of the cause `id` each line of `note` that it lacks.
    pub fn add_note(&mut self, id: &str, note: &str) {
        let Some(cause) = self.causes.iter_mut().find(|cause| cause.id == id) else { return };
        let added = note.lines().filter(|line| cause.note.lines().all(|own| own != *line));
        cause.note = cause.note.lines().chain(added).collect::<Vec<_>>().join("\n");
    }

    /// Adds all that `other` accepts.
    pub fn extend(&mut self, other: Self) {
        for cause in &other.causes {
            self.add_cause(cause);
        }
        self.answers.extend(&other.answers);
        self.functions = self.functions.take().or(other.functions);
        self.format_1 = self.format_1.take().or(other.format_1);
    }
}
