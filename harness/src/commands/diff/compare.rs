//! Compares how the libcs read each line of the user's files, and groups the lines by what is
//! wrong.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::Arc;

use super::describe::Describer;
use super::flaw::{self, Flaw};
use super::input;
use super::notes::{self, Note};
use super::rank::RankedRule;
use super::read::{self, Causes, NameIndex, Read, Treatment};
use crate::model::case::Content;
use crate::model::error::{Error, Result};
use crate::model::function::{Db, Function, Shape};
use crate::model::rule::{Rule, Verdict};
use crate::model::{document, show};
use crate::run::target::Target;
use crate::suite::OpenTarget;

/// How many odd lines are also looked up, each in the whole file.
const MOST_LOOKED_UP: usize = 200;

/// How many bytes those lookups may read in all, which allows fewer of them in a large file.
const MOST_LOOKUP_BYTES: usize = 32 << 20;

/// For how many notes the libcs are asked which entry wins.
const MOST_WINNERS_NAMED: usize = 20;

/// How many unusual group lines are also put to getgrouplist, each in a process of its own.
const MOST_GROUP_LISTS: usize = 1000;

/// How many lines with one cause are described. The rest are listed by number.
const MOST_DESCRIBED: usize = 100;

/// What is wrong with a group of lines. The fields are in the order that sorts the worst first.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Problem {
    /// Whether it is only a lawful difference.
    harmless: bool,
    /// False if a libc gives id 0 where the reference does not.
    gives_no_root: bool,
    /// The rule that it sorts by, since a flaw's own hazard is not a [`Rule`].
    rank: RankedRule,
    pub(super) rule: &'static str,
    pub(super) verdict: Verdict,
    pub(super) file: String,
    pub(super) function: Function,
    pub(super) flaw: Flaw,
    /// The index of the line, if it is one that is never grouped with others.
    own_line: Option<usize>,
    /// How each libc treats the line. Lines that one of them tells apart are shown apart.
    treatment: Vec<Treatment>,
}

/// The lines that have one [`Problem`].
#[derive(Default)]
pub struct Lines {
    /// Their numbers, from 1.
    pub(super) numbers: Vec<usize>,
    /// The ids of the libcs' own causes.
    pub(super) causes: BTreeSet<String>,
    /// For the first few, what each libc makes of the line. The reference is last.
    pub(super) readings: Vec<Vec<String>>,
}

/// The result of `pwconform diff`.
pub struct Comparison {
    /// The names of the libcs, and last the reference's.
    pub(super) labels: Vec<String>,
    pub(super) files: Vec<String>,
    pub(super) problems: BTreeMap<Problem, Lines>,
    pub(super) notes: Vec<Note>,
    pub(super) not_run: Vec<String>,
}

/// Reads the passwd and group files at `paths` through each of `targets` and the reference.
pub fn compare(targets: &[Target], paths: [Option<PathBuf>; 2]) -> Result<Comparison> {
    let files = input::files(paths)?;
    let targets = if targets.is_empty() { input::installed_targets()? } else { targets.to_vec() };
    let reference: Target = "reference".parse()?;
    let mut labels = Vec::new();
    let mut libcs = Vec::new();
    for target in targets.iter().filter(|target| **target != reference).chain([&reference]) {
        let libc = OpenTarget::open(target)?;
        if libc.libc.facts.module.is_some() {
            return Err(Error::Usage(format!(
                "diff compares libcs, and {target} is an NSS module"
            )));
        }
        let label = libc.libc.label.clone();
        labels.push(if labels.contains(&label) { target.to_string() } else { label });
        libcs.push(libc);
    }
    let names = files.iter().map(|file| file.name.clone()).collect();
    let mut comparison = Comparison {
        labels,
        files: names,
        problems: BTreeMap::new(),
        notes: notes::of(&files),
        not_run: Vec::new(),
    };
    for file in files.iter().filter(|file| !file.content.bytes.is_empty()) {
        comparison.compare_file(&mut libcs, &file.name, &file.content)?;
        comparison.name_winners(&mut libcs, &file.content)?;
    }
    Ok(comparison)
}

impl Comparison {
    /// Whether the command exits 1. With `strict`, a note is enough for that, and so is a line that
    /// was not checked in full.
    pub fn fails(&self, strict: bool) -> bool {
        let has_doubts = !self.notes.is_empty() || !self.not_run.is_empty();
        !self.problems.is_empty() || (strict && has_doubts)
    }

    /// Asks each libc which of two competing entries it returns, for the notes about that.
    fn name_winners(&mut self, libcs: &mut [OpenTarget], content: &Arc<Content>) -> Result<()> {
        let contested =
            self.notes.iter_mut().filter(|note| note.db == content.db && note.question.is_some());
        for note in contested.take(MOST_WINNERS_NAMED) {
            let mut answers = Vec::new();
            for libc in libcs.iter_mut() {
                let lookups = read::look_up(
                    libc.pool.first(),
                    content,
                    note.question.iter().cloned().collect(),
                )?;
                let line = lookups.first().and_then(|lookup| lookup.line);
                answers.push(line.map_or("neither".into(), |line| format!("line {}", line + 1)));
            }
            note.winner = if answers.iter().all(|answer| *answer == answers[0]) {
                format!("{}, in every libc", answers[0])
            } else {
                let by_libc = answers.iter().zip(&self.labels);
                show::joined(by_libc.map(|(line, libc)| format!("{line} in {libc}")), ", ")
            };
        }
        Ok(())
    }

    /// Compares the libcs on every line of one file.
    fn compare_file(
        &mut self,
        libcs: &mut [OpenTarget],
        name: &str,
        content: &Arc<Content>,
    ) -> Result<()> {
        if let Some(encoding) = document::wide_encoding(&content.bytes) {
            let problem = problem_of(name, content.db, flaw::wide(encoding), None, false);
            self.problems.insert(
                problem,
                Lines {
                    numbers: vec![1],
                    readings: vec![vec!["finds none of the entries".into(); self.labels.len()]],
                    ..Lines::default()
                },
            );
            return Ok(());
        }
        let index = NameIndex::of(content);
        let enumerate = |(libc, label): (&mut OpenTarget, &String)| {
            read::enumerate(libc.pool.first(), label, content, &index)
        };
        let mut reads =
            libcs.iter_mut().zip(&self.labels).map(enumerate).collect::<Result<Vec<_>>>()?;
        let most_looked_up = (MOST_LOOKUP_BYTES / content.bytes.len()).clamp(2, MOST_LOOKED_UP);
        let mut unusual_groups = 0;
        let mut odd_lines = 0;
        let mut explained = BTreeMap::new();
        for line in 0..content.lines().len() {
            let flaw = flaw::of(content, line);
            // glibc's getgrouplist has a reader of its own, which enumeration says nothing of.
            if flaw.is_some() && content.db == Db::Group && content.text(line).contains(&b':') {
                unusual_groups += 1;
                if unusual_groups <= MOST_GROUP_LISTS {
                    for (libc, reads) in libcs.iter_mut().zip(&mut reads) {
                        reads[line].grants = read::grants(libc.pool.first(), content, line)?;
                    }
                }
            }
            let lookups = read::lookups_for_odd_line(content, line);
            if !lookups.is_empty() {
                odd_lines += 1;
            }
            if !lookups.is_empty() && odd_lines <= most_looked_up {
                for (libc, reads) in libcs.iter_mut().zip(&mut reads) {
                    reads[line].lookups =
                        read::look_up(libc.pool.first(), content, lookups.clone())?;
                    for lookup in &mut reads[line].lookups {
                        lookup.is_own = lookup.line == Some(line);
                    }
                }
            }
            let reads: Vec<_> = reads.iter().map(|reads| &reads[line]).collect();
            let mut causes = Causes::new();
            let reference = reads[reads.len() - 1];
            for (index, read) in
                reads.iter().enumerate().filter(|(_, read)| read.differs_from(reference))
            {
                // Lines with one flaw that a libc treats alike need one explanation between them.
                let key = (index, flaw.clone(), read.treatment(reference));
                if !explained.contains_key(&key) {
                    explained.insert(
                        key.clone(),
                        read::explain(&mut libcs[index], content, line, read)?,
                    );
                }
                causes.extend(explained[&key].iter().cloned());
            }
            self.record_line(name, content, line, flaw, &reads, causes);
        }
        if odd_lines > most_looked_up {
            self.not_run.push(format!(
                "{name}: only the first {most_looked_up} of {odd_lines} odd lines were looked up by \
                 name and id"
            ));
        }
        if unusual_groups > MOST_GROUP_LISTS {
            self.not_run.push(format!(
                "{name}: getgrouplist was tried on only the first {MOST_GROUP_LISTS} of {unusual_groups} \
                 unusual lines"
            ));
        }
        Ok(())
    }

    /// Records one line under its problem, if it has one. The last of `reads` is the reference's.
    fn record_line(
        &mut self,
        name: &str,
        content: &Content,
        line: usize,
        flaw: Option<Flaw>,
        reads: &[&Read],
        causes: Causes,
    ) {
        let Some((reference, others)) = reads.split_last() else { return };
        let rule = causes.first().map(|(RankedRule(rule), _)| *rule);
        if rule.is_none() && flaw.as_ref().is_none_or(|flaw| flaw.always.is_none()) {
            return;
        }
        let has_root = |read: &Read| {
            read.entry.iter().chain(&read.invented).any(|entry| entry.ids[0] == 0)
                || read.grants.iter().any(|(_, gids)| gids.contains(&0))
        };
        let gives_root = !has_root(reference) && others.iter().any(|read| has_root(read));
        // Lookups are not made for every line, and so cannot be what tells two apart.
        let treatment = others
            .iter()
            .map(|read| Treatment { is_found_by_lookup: false, ..read.treatment(reference) })
            .collect();
        let is_nis_line = matches!(content.text(line).first(), Some(b'+' | b'-'));
        let own_line = (is_nis_line && self.problems.len() < MOST_DESCRIBED).then_some(line);
        let problem =
            problem_of(name, content.db, flaw.unwrap_or_else(flaw::none), rule, gives_root);
        let lines = self.problems.entry(Problem { treatment, own_line, ..problem }).or_default();
        lines.causes.extend(causes.into_iter().map(|(_, id)| id));
        lines.numbers.push(line + 1);
        if lines.readings.len() < MOST_DESCRIBED {
            let describer = Describer::new(
                content.db,
                content.text(line),
                content.lines()[line].record.as_ref(),
            );
            lines.readings.push(reads.iter().map(|read| describer.read(read, reference)).collect());
        }
    }
}

/// The problem of a line with this flaw. `rule` is the worst that a libc's reading breaks, if any
/// reading differs from the reference's.
fn problem_of(file: &str, db: Db, flaw: Flaw, rule: Option<Rule>, gives_root: bool) -> Problem {
    // A line that some libc does read is not one that they all ignore.
    let own_hazard = flaw
        .always
        .filter(|&id| rule.is_none_or(|rule| !rule.verdict().fails() && id != flaw::LINE_IGNORED));
    let (rank, rule, verdict) = match (own_hazard, rule) {
        (None, Some(rule)) => (rule, rule.id(), rule.verdict()),
        (own_hazard, _) => (Rule::FieldExact, own_hazard.unwrap_or_default(), Verdict::Hazard),
    };
    let function = Function::of(db, Shape::Next, false);
    Problem {
        harmless: !verdict.fails() && !gives_root,
        gives_no_root: !gives_root,
        rank: RankedRule(rank),
        rule,
        verdict,
        file: file.into(),
        function,
        flaw,
        treatment: Vec::new(),
        own_line: None,
    }
}
