//! The machine-written section of a baseline: the cases that it was saved from, and the wrong
//! answers that each cause accepts.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Display};

use crate::explain::CaseId;
use crate::model::show;

/// The hash of a case, and the hash of an answer in it.
pub type AnswerId = (CaseId, u32);

#[derive(Clone, Default)]
pub struct RecordedAnswers {
    /// On these cases, only recorded answers are known.
    pub cases: BTreeSet<CaseId>,
    /// By the id of their cause. The answers of its witnesses are among them, though a witness is
    /// not one of `cases`.
    pub by_cause: BTreeMap<String, BTreeSet<AnswerId>>,
}

fn parse_hash(word: &str) -> Result<u32, String> {
    let is_whole = word.len() == 8 && word.bytes().all(|byte| byte.is_ascii_hexdigit());
    let hash = u32::from_str_radix(word, 16).ok().filter(|_| is_whole);
    hash.ok_or_else(|| format!("expected a hash of 8 hexadecimal digits, not `{word:.20}`"))
}

impl RecordedAnswers {
    pub fn of_cause(&self, id: &str) -> impl Iterator<Item = AnswerId> {
        self.by_cause.get(id).into_iter().flatten().copied()
    }

    pub fn insert(&mut self, id: &str, answers: impl IntoIterator<Item = AnswerId>) {
        self.by_cause.entry(id.to_owned()).or_default().extend(answers);
    }

    pub fn extend(&mut self, other: &Self) {
        self.cases.extend(&other.cases);
        for (id, answers) in &other.by_cause {
            self.insert(id, answers.iter().copied());
        }
    }

    /// Reads what follows the keyword `cases`.
    pub fn parse_cases(&mut self, rest: &str) -> Result<(), String> {
        for word in rest.split_whitespace() {
            self.cases.insert(CaseId(parse_hash(word)?));
        }
        Ok(())
    }

    /// Reads what follows the keyword `answers`.
    pub fn parse_answers(&mut self, rest: &str) -> Result<(), String> {
        let mut words = rest.split_whitespace();
        let id = words.next().ok_or("`answers` needs the id of a cause")?;
        let recorded = self.by_cause.entry(id.to_owned()).or_default();
        for word in words {
            let (case, answers) = word
                .split_once(':')
                .ok_or_else(|| format!("expected CASE:ANSWER,ANSWER, not `{word:.20}`"))?;
            let case = CaseId(parse_hash(case)?);
            for answer in answers.split(',') {
                recorded.insert((case, parse_hash(answer)?));
            }
        }
        Ok(())
    }
}

impl Display for RecordedAnswers {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let hex = |hash: u32| format!("{hash:08x}");
        // Cases share a line by their first digit, so that one more case changes one line.
        let cases: Vec<u32> = self.cases.iter().map(|case| case.0).collect();
        for line in cases.chunk_by(|one, other| one >> 28 == other >> 28) {
            writeln!(out, "cases {}", show::joined(line.iter().copied().map(hex), " "))?;
        }
        for (id, answers) in self.by_cause.iter().filter(|(_, answers)| !answers.is_empty()) {
            write!(out, "answers {id}")?;
            let answers: Vec<_> = answers.iter().collect();
            for in_case in answers.chunk_by(|one, other| one.0 == other.0) {
                let hashes = in_case.iter().map(|(_, answer)| hex(*answer));
                write!(out, " {}:{}", hex(in_case[0].0.0), show::joined(hashes, ","))?;
            }
            writeln!(out)?;
        }
        Ok(())
    }
}
