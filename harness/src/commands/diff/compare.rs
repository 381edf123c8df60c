//! Lines that libcs read differently, grouped by what is wrong with them.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::Arc;

use super::describe::Describer;
use super::flaw::{self, Flaw};
use super::input;
use super::notes::{self, Note};
use super::read::{self, Causes, Index, Read};
use crate::model::case::Content;
use crate::model::error::{Error, Result};
use crate::model::function::{Db, Function, Shape};
use crate::model::rule::{Rule, Verdict};
use crate::model::{document, show};
use crate::run::target::Target;
use crate::suite::OpenTarget;

/// How many odd lines are also looked up, each in the whole file; in a large one, fewer.
const MOST_LOOKED_UP: usize = 200;

/// For how many notes the libcs are asked which entry wins.
const MOST_ASKED: usize = 20;

/// How many unusual group lines are also put to getgrouplist, each in a process of its own.
const MOST_GROUP_LISTS: usize = 1000;

/// How many lines with one cause are described. The rest are listed by number.
const MOST_DESCRIBED: usize = 100;

/// What lines are grouped by. The order is worst first.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Problem {
    harmless: bool,
    /// False if a libc gives id 0 where the reference does not.
    spares_root: bool,
    rank: Rule,
    pub(super) rule: &'static str,
    pub(super) verdict: Verdict,
    pub(super) file: String,
    pub(super) function: Function,
    pub(super) flaw: Flaw,
    /// The line itself, if it is never grouped with others.
    alone: Option<usize>,
    /// How each libc treats the line. Lines that one of them tells apart are shown apart.
    treatment: Vec<[bool; 6]>,
}

#[derive(Default)]
pub struct Lines {
    /// From 1.
    pub(super) numbers: Vec<usize>,
    /// The ids of the libcs' own causes.
    pub(super) causes: BTreeSet<String>,
    /// For the first few, what each libc makes of the line. The reference is last.
    pub(super) readings: Vec<Vec<String>>,
}

pub struct Comparison {
    /// The libcs, and last the reference.
    pub(super) labels: Vec<String>,
    pub(super) files: Vec<String>,
    pub(super) problems: BTreeMap<Problem, Lines>,
    pub(super) notes: Vec<Note>,
    pub(super) not_run: Vec<String>,
}

pub fn compare(targets: &[Target], paths: [Option<PathBuf>; 2]) -> Result<Comparison> {
    let files = input::files(paths)?;
    let targets = if targets.is_empty() { input::at_hand()? } else { targets.to_vec() };
    let reference: Target = "reference".parse()?;
    let (mut labels, mut subjects) = (Vec::new(), Vec::new());
    for target in targets.iter().filter(|target| **target != reference).chain([&reference]) {
        let subject = OpenTarget::open(target)?;
        if subject.libc.facts.module.is_some() {
            return Err(Error::Usage(format!(
                "diff compares libcs, and {target} is an NSS module"
            )));
        }
        let label = subject.libc.label.clone();
        labels.push(if labels.contains(&label) { target.to_string() } else { label });
        subjects.push(subject);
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
        comparison.file(&mut subjects, &file.name, &file.content)?;
        comparison.name_winners(&mut subjects, &file.content)?;
    }
    Ok(comparison)
}

impl Comparison {
    pub fn fails(&self, strict: bool) -> bool {
        !self.problems.is_empty() || (strict && !self.notes.is_empty())
    }

    fn name_winners(&mut self, subjects: &mut [OpenTarget], content: &Arc<Content>) -> Result<()> {
        let contested =
            self.notes.iter_mut().filter(|it| it.db == content.db && it.question.is_some());
        for note in contested.take(MOST_ASKED) {
            let mut answers = Vec::new();
            for subject in subjects.iter_mut() {
                let asked = read::look_up(
                    subject.pool.first(),
                    content,
                    note.question.iter().cloned().collect(),
                )?;
                let line = asked.first().and_then(|it| it.line);
                answers.push(line.map_or("neither".into(), |line| format!("line {}", line + 1)));
            }
            note.winner = match answers.iter().all(|it| *it == answers[0]) {
                true => format!("{}, in every libc", answers[0]),
                false => show::joined(
                    answers
                        .iter()
                        .zip(&self.labels)
                        .map(|(line, libc)| format!("{line} in {libc}")),
                    ", ",
                ),
            };
        }
        Ok(())
    }

    fn file(
        &mut self,
        subjects: &mut [OpenTarget],
        name: &str,
        content: &Arc<Content>,
    ) -> Result<()> {
        if let Some(encoding) = document::wide_encoding(&content.bytes) {
            let problem = problem(name, content.db, flaw::wide(encoding), None, false);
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
        let index = Index::of(content);
        let each = |(subject, label): (&mut OpenTarget, &String)| {
            read::enumerate(subject.pool.first(), label, content, &index)
        };
        let mut reads =
            subjects.iter_mut().zip(&self.labels).map(each).collect::<Result<Vec<_>>>()?;
        let (mut asked, mut odd, mut explained) = (0, 0, BTreeMap::new());
        let most_looked_up = ((32 << 20) / content.bytes.len()).clamp(2, MOST_LOOKED_UP);
        for line in 0..content.lines().len() {
            let flaw = flaw::of(content, line);
            // glibc's getgrouplist has a reader of its own, which enumeration says nothing of.
            if flaw.is_some() && content.db == Db::Group && content.text(line).contains(&b':') {
                asked += 1;
                for (subject, reads) in
                    subjects.iter_mut().zip(&mut reads).filter(|_| asked <= MOST_GROUP_LISTS)
                {
                    reads[line].grants = read::grants(subject.pool.first(), content, line)?;
                }
            }
            let keys = read::keys(content, line);
            odd += usize::from(!keys.is_empty());
            for (subject, reads) in subjects
                .iter_mut()
                .zip(&mut reads)
                .filter(|_| !keys.is_empty() && odd <= most_looked_up)
            {
                reads[line].lookups = read::look_up(subject.pool.first(), content, keys.clone())?;
                reads[line].lookups.iter_mut().for_each(|it| it.is_own = it.line == Some(line));
            }
            let (reads, mut causes): (Vec<_>, _) =
                (reads.iter().map(|reads| &reads[line]).collect(), Causes::new());
            let right = reads[reads.len() - 1];
            for (libc, read) in
                reads.iter().enumerate().filter(|(_, read)| read.differs_from(right))
            {
                // Lines with one flaw that a libc treats alike need one explanation between them.
                let key = (libc, flaw.clone(), read.outline(right));
                if !explained.contains_key(&key) {
                    explained.insert(
                        key.clone(),
                        read::explain(&mut subjects[libc], content, line, read)?,
                    );
                }
                causes.extend(explained[&key].iter().cloned());
            }
            self.line(name, content, line, flaw, &reads, causes);
        }
        if odd > most_looked_up {
            self.not_run.push(format!("{name}: only the first {most_looked_up} of {odd} odd lines were looked up by name and id"));
        }
        if asked > MOST_GROUP_LISTS {
            self.not_run.push(format!("{name}: getgrouplist was tried on only the first {MOST_GROUP_LISTS} of {asked} unusual lines"));
        }
        Ok(())
    }

    fn line(
        &mut self,
        name: &str,
        content: &Content,
        line: usize,
        flaw: Option<Flaw>,
        reads: &[&Read],
        causes: Causes,
    ) {
        let Some((right, others)) = reads.split_last() else { return };
        let rule = causes.first().map(|(rule, _)| *rule);
        if rule.is_none() && flaw.as_ref().is_none_or(|flaw| flaw.always.is_none()) {
            return;
        }
        let has_root = |read: &Read| {
            read.entry.iter().chain(&read.invented).any(|entry| entry.ids[0] == 0)
                || read.grants.iter().any(|grant| grant.1.contains(&0))
        };
        let gives_root = !has_root(right) && others.iter().any(|read| has_root(read));
        // Lookups are not made for every line, and so cannot be what tells two apart.
        let treatment = others
            .iter()
            .map(|read| Read { lookups: Vec::new(), ..Read::clone(read) }.outline(right))
            .collect();
        let is_compat = matches!(content.text(line).first(), Some(b'+' | b'-'));
        let alone = (is_compat && self.problems.len() < MOST_DESCRIBED).then_some(line);
        let problem = problem(name, content.db, flaw.unwrap_or_else(flaw::none), rule, gives_root);
        let lines = self.problems.entry(Problem { treatment, alone, ..problem }).or_default();
        lines.causes.extend(causes.into_iter().map(|(_, id)| id));
        lines.numbers.push(line + 1);
        if lines.readings.len() < MOST_DESCRIBED {
            let describer = Describer::new(
                content.db,
                content.text(line),
                content.lines()[line].record.as_ref(),
            );
            lines.readings.push(reads.iter().map(|read| describer.read(read, right)).collect());
        }
    }
}

/// `rule` is the worst that a libc's reading breaks, if any differs from the reference's.
fn problem(file: &str, db: Db, flaw: Flaw, rule: Option<Rule>, gives_root: bool) -> Problem {
    // A line that some libc does read is not one that they all ignore.
    let own = flaw
        .always
        .filter(|&id| rule.is_none_or(|rule| !rule.verdict().fails() && id != "line-ignored"));
    let (rank, rule, verdict) = match (own, rule) {
        (None, Some(rule)) => (rule, rule.id(), rule.verdict()),
        (own, _) => (Rule::FieldExact, own.unwrap_or_default(), Verdict::Hazard),
    };
    let function = Function::of(db, Shape::Next, false);
    Problem {
        harmless: !verdict.fails() && !gives_root,
        spares_root: !gives_root,
        rank,
        rule,
        verdict,
        file: file.into(),
        function,
        flaw,
        treatment: Vec::new(),
        alone: None,
    }
}
