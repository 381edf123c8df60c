//! `pwconform diff`: where libcs read a user's own files differently, line by line.

mod cause;
mod describe;
mod output;
mod read;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use self::cause::Cause;
use self::describe::Describer;
use self::read::{Index, Read};
use crate::case::Content;
use crate::error::{Error, Result};
use crate::function::{BOTH, Db, Function, Shape};
use crate::rules::{Rule, Verdict, attribute};
use crate::session::Session;
use crate::subject::Subject;
use crate::target::Target;
use crate::{document, show};

/// With `document::MOST_BYTES`, the largest file that is compared.
const MOST_LINES: usize = 1_000_000;

/// How many unusual group lines are also put to getgrouplist, each in a process of its own.
const MOST_GROUP_LISTS: usize = 1000;

/// How many lines with one cause are described. The rest are listed by number.
const MOST_DESCRIBED: usize = 100;

/// What lines are grouped by. The order is worst first.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Problem {
    harmless: bool,
    /// False if a libc gives id 0 where the reference does not.
    spares_root: bool,
    rank: Rule,
    rule: &'static str,
    verdict: Verdict,
    file: String,
    function: Function,
    cause: Cause,
}

#[derive(Default)]
struct Lines {
    /// From 1.
    numbers: Vec<usize>,
    /// For the first few, what each libc makes of the line. The reference is last.
    readings: Vec<Vec<String>>,
}

pub struct Comparison {
    /// The libcs, and last the reference.
    labels: Vec<String>,
    files: Vec<String>,
    problems: BTreeMap<Problem, Lines>,
    not_run: Vec<String>,
}

pub fn compare(targets: &[Target], paths: [Option<PathBuf>; 2]) -> Result<Comparison> {
    let mut files = Vec::new();
    for (db, path) in BOTH.into_iter().zip(paths).filter_map(|(db, path)| Some((db, path?))) {
        let (name, bytes) = (show::path(&path), document::read(&path)?);
        if memchr::memchr_iter(b'\n', &bytes).count() > MOST_LINES {
            return Err(Error::Usage(format!(
                "cannot compare {name}: it has more than the limit of 1,000,000 lines"
            )));
        }
        files.push((name, Content::new(db, bytes)));
    }
    let reference: Target = "reference".parse()?;
    let (mut labels, mut sessions) = (Vec::new(), Vec::new());
    for target in targets.iter().filter(|target| **target != reference).chain([&reference]) {
        let (subject, session) = Subject::open(target)?;
        labels.push(if labels.contains(&subject.label()) {
            target.to_string()
        } else {
            subject.label()
        });
        sessions.push(session);
    }
    let names = files.iter().map(|file| file.0.clone()).collect();
    let mut comparison =
        Comparison { labels, files: names, problems: BTreeMap::new(), not_run: Vec::new() };
    for (name, content) in files.iter().filter(|file| !file.1.bytes.is_empty()) {
        comparison.file(&mut sessions, name, content)?;
    }
    Ok(comparison)
}

impl Comparison {
    pub fn has_findings(&self) -> bool {
        !self.problems.is_empty()
    }

    fn file(&mut self, sessions: &mut [Session], name: &str, content: &Arc<Content>) -> Result<()> {
        if let Some(encoding) = document::wide_encoding(&content.bytes) {
            let problem = problem(name, content.db, cause::wide(encoding), None, false);
            self.problems.insert(
                problem,
                Lines {
                    numbers: vec![1],
                    readings: vec![vec!["finds none of the entries".into(); self.labels.len()]],
                },
            );
            return Ok(());
        }
        let index = Index::of(content);
        let each =
            |(session, label): (_, &String)| read::enumerate(session, label, content, &index);
        let mut reads =
            sessions.iter_mut().zip(&self.labels).map(each).collect::<Result<Vec<_>>>()?;
        let mut asked = 0;
        for line in 0..content.lines().len() {
            let cause = cause::of(content, line);
            // glibc's getgrouplist has a reader of its own, which enumeration says nothing of.
            if cause.is_some() && content.db == Db::Group && content.text(line).contains(&b':') {
                asked += 1;
                for (session, reads) in
                    sessions.iter_mut().zip(&mut reads).filter(|_| asked <= MOST_GROUP_LISTS)
                {
                    reads[line].grants = read::grants(session, content, line)?;
                }
            }
            self.line(
                name,
                content,
                line,
                cause,
                &reads.iter().map(|reads| &reads[line]).collect::<Vec<_>>(),
            );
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
        cause: Option<Cause>,
        reads: &[&Read],
    ) {
        let Some((right, others)) = reads.split_last() else { return };
        let rule = others.iter().filter_map(|read| disagreement(content, line, read, right)).min();
        if rule.is_none() && cause.as_ref().is_none_or(|cause| cause.always.is_none()) {
            return;
        }
        let has_root = |read: &Read| {
            read.entry.iter().chain(&read.invented).any(|entry| entry.ids[0] == 0)
                || read.grants.iter().any(|grant| grant.1.contains(&0))
        };
        let gives_root = !has_root(right) && others.iter().any(|read| has_root(read));
        let lines = self
            .problems
            .entry(problem(name, content.db, cause.unwrap_or_else(cause::none), rule, gives_root))
            .or_default();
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
fn problem(file: &str, db: Db, cause: Cause, rule: Option<Rule>, gives_root: bool) -> Problem {
    // A line that some libc does read is not one that they all ignore.
    let own = cause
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
        cause,
    }
}

/// The rule that `read` breaks by differing from the reference's reading of the line.
fn disagreement(content: &Content, line: usize, read: &Read, right: &Read) -> Option<Rule> {
    let lost = match () {
        _ if content.is_unended(line) => Rule::LastLineKept,
        _ => Rule::EnumerationComplete,
    };
    let entry = (read.entry != right.entry).then(|| match &read.entry {
        None => lost,
        Some(entry) => attribute(content, [line].into_iter(), entry)
            .and_then(|it| it.complaint)
            .map_or(Rule::FieldExact, |it| it.rule),
    });
    let grants =
        read.grants.iter().zip(&right.grants).any(|(own, right)| own != right).then(|| {
            match crate::case::trim(content.text(line)) {
                [b'#', ..] => Rule::CommentIgnored,
                _ => entry.unwrap_or(Rule::OddLineRead),
            }
        });
    let worse = [
        read.death.as_ref().map(|_| Rule::NoCrash),
        (!read.invented.is_empty()).then_some(Rule::EntryNotInvented),
    ];
    [entry, grants].into_iter().chain(worse).flatten().min()
}
