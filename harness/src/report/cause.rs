//! A cause, and each of its findings, in words.

use super::c;
use crate::explain::{Cause, Ruling};
use crate::judge::Finding;
use crate::model::case::{Content, File, Login, Stage, Step, StreamSource};
use crate::model::function::{Function, Shape, db_name};
use crate::model::libc::Libc;
use crate::model::reported_finding::ReportedFinding;
use crate::model::show;
use crate::model::symptom::{FailureKind, Output};
use crate::model::transcript::MOST_MEMORY;

/// A label, and what stands beside it.
pub type Row = (&'static str, String);

fn line(content: &Content, line: usize, numbered: bool) -> Row {
    let (text, lines) = (content.text(line), content.lines().len());
    let notes = [
        (numbered && lines > 1).then(|| format!("line {} of {lines}", line + 1)),
        (text.len() > 64).then(|| format!("{} bytes", text.len())),
        content.is_unended(line).then(|| "no newline".into()),
    ];
    let notes = show::joined(notes.into_iter().flatten(), ", ");
    let text = show::clipped(text, 64);
    let text = if text.trim() == text && !text.is_empty() { text } else { format!("\"{text}\"") };
    (db_name(content.db), if notes.is_empty() { text } else { format!("{text}      ({notes})") })
}

/// All of a short file, or both ends of a long one.
fn lines(content: &Content) -> Vec<Row> {
    match content.lines().len() {
        count @ ..=4 => (0..count).map(|index| line(content, index, false)).collect(),
        count => [0, count - 1].map(|index| line(content, index, true)).into(),
    }
}

fn stage(stage: &Stage) -> Vec<Row> {
    vec![match stage {
        Stage::File { db, file: File::Missing, .. } => (db_name(*db), "(no such file)".into()),
        Stage::File { db, file: File::Directory, .. } => (db_name(*db), "(a directory)".into()),
        Stage::File { db, file: File::Content(content), in_place } => {
            let how = if *in_place { "is rewritten in place" } else { "is replaced" };
            let now = if content.bytes.is_empty() { ", empty" } else { "" };
            return [("change", format!("{} {how}{now}", db_name(*db)))]
                .into_iter()
                .chain(lines(content))
                .collect();
        }
        Stage::Daemon { content, swapped } => {
            let order = if *swapped { ", in the other byte order" } else { "" };
            let own = lines(content)
                .into_iter()
                .map(|(db, text)| ("nscd", format!("{db} {text}{order}")));
            let none = ("nscd", format!("has no {} entries{order}", db_name(content.db)));
            return own.chain(content.bytes.is_empty().then_some(none)).collect();
        }
        Stage::Login(login) if **login == Login::default() => ("login", "none".into()),
        Stage::Login(login) => ("login", login.to_string().trim().into()),
        Stage::Open { source: StreamSource::File(_), .. } | Stage::Sink { full: false } => {
            return Vec::new();
        }
        Stage::Open { source: StreamSource::Pipe(_), .. } => ("stream", "a pipe".into()),
        Stage::Open { .. } => ("stream", "what has been put".into()),
        Stage::Seek { .. } => ("stream", "is rewound".into()),
        Stage::Sink { full: true } => ("stream", "a full device".into()),
    }]
}

fn call_text(step: &Step) -> String {
    let calls = step.actions().iter().map(|it| {
        let fault =
            it.fault.map(|fault| format!(", where {}", fault.describe())).unwrap_or_default();
        let errno =
            Some(it.call.errno).filter(|&errno| errno != crate::model::case::ERRNO_SENTINEL);
        let errno =
            errno.map(|errno| format!(", with errno = {}", show::errno(errno))).unwrap_or_default();
        format!("{}{}{errno}{fault}", it.call, if it.all { " to the end" } else { "" })
    });
    let mut calls: Vec<_> = calls.collect();
    calls.dedup();
    let calls = calls.join(", ");
    match step {
        Step::Threads(plan) => format!("{calls}, in {}", show::count(plan.actions.len(), "thread")),
        Step::Soak(_) => format!("{calls}, many times"),
        Step::Reread => "the first result is read again".into(),
        _ => calls,
    }
}

impl Cause {
    /// The function that a headline names.
    pub fn function(&self) -> Function {
        let earlier = self.shown.case.actions().rev().map(|action| action.call.function);
        let own =
            Some(self.shown.function()).filter(|_| self.shown.symptom().output != Output::Kept);
        own.into_iter()
            .chain(earlier)
            .find(|it| self.block.functions.contains(it))
            .unwrap_or(self.shown.function())
    }

    /// In a module, that of the entry point.
    pub fn name(&self, function: Function) -> &'static str {
        self.shown.finding.call.called(function)
    }

    /// Those of the functions at fault.
    pub fn names(&self) -> Vec<&'static str> {
        self.block.functions.iter().map(|&it| self.name(it)).collect()
    }

    pub fn summary(&self) -> String {
        let (blamed, own, symptom) =
            (self.name(self.function()), self.name(self.shown.function()), self.shown.symptom());
        match symptom.output {
            Output::Function if symptom.kind == FailureKind::Absent => {
                format!("{}: absent", show::joined(&self.block.functions, ", "))
            }
            _ if blamed == own || symptom.output == Output::Kept => {
                format!("{blamed} {}", symptom.summary())
            }
            _ => format!("after {blamed}, {own} {}", symptom.summary()),
        }
    }

    /// The summary, with the circumstances of the witness.
    pub fn title(&self) -> String {
        // The summary of a race has said that there are threads.
        let needs =
            self.block.needs().iter().filter(|_| self.shown.symptom().output != Output::Threads);
        let when = show::joined(needs.map(|need| need.words()), " and ");
        if when.is_empty() { self.summary() } else { format!("{} when {when}", self.summary()) }
    }

    /// Its reproducer on `libc`.
    pub fn program(&self, libc: &Libc) -> String {
        let plainest = self.plainest();
        c::program(libc, &plainest.shown, &plainest.title())
    }

    /// The circumstances, the witness, and what it gives.
    pub fn rows(&self) -> Vec<Row> {
        self.rows_with(usize::MAX)
    }

    /// The same, with no more than `ways` of the ways to it.
    pub fn rows_with(&self, ways: usize) -> Vec<Row> {
        let (case, mismatch) = (&self.shown.case, &self.shown.finding.mismatch);
        let unknown =
            self.block.broken.rule.counts().then(|| "not known: no experiment could tell".into());
        let mut rows: Vec<Row> =
            self.block.when_text(ways).or(unknown).map(|text| ("when", text)).into_iter().collect();
        for content in &case.files {
            let replaced = matches!(case.steps.first(), Some(Step::Stage(Stage::File { db, .. })) if *db == content.db);
            let empty = content.bytes.is_empty()
                && self.block.needs().iter().any(|it| it.id() == "empty-file");
            rows.extend(lines(content).into_iter().filter(|_| !replaced));
            rows.extend(
                (empty && content.db == self.shown.function().db())
                    .then(|| (db_name(content.db), "(empty)".into())),
            );
        }
        let skipped = case.steps.len().saturating_sub(8);
        rows.extend((skipped > 0).then(|| ("first", show::count(skipped, "other step"))));
        for step in &case.steps[skipped..] {
            rows.extend(if let Step::Stage(it) = step {
                stage(it)
            } else {
                vec![("call", call_text(step))]
            });
        }
        rows.extend([
            ("expected", mismatch.expected.clone()),
            ("observed", mismatch.observed.clone()),
        ]);
        let bound = || format!("a process that takes over {} MB is ended so", MOST_MEMORY >> 20);
        rows.extend(self.shown.symptom().is_outgrown().then(|| ("bound", bound())));
        let own = self.block.broken.symptom.class();
        let mut further: Vec<_> =
            self.block.symptoms.iter().filter(|it| it.class() != own).collect();
        further.sort_by_key(|it| it.output != Output::Process);
        rows.push(("it also", show::joined(further.iter().take(3).map(|it| it.summary()), "; ")));
        let others = self.block.functions.iter().filter(|&&it| it != self.function());
        rows.push(("also in", show::joined(others.map(|&it| self.name(it)), ", ")));
        rows
    }
}

/// The parts of the world that a breach is about.
fn input(finding: &Finding, steps: &[Step]) -> Vec<Row> {
    let (db, shape) = (finding.call.function.db(), finding.call.function.shape());
    let latest = |wanted: &dyn Fn(&Stage) -> bool| {
        let found = steps.iter().rev().find_map(|it| {
            if let Step::Stage(it) = it
                && wanted(it)
            {
                Some(it)
            } else {
                None
            }
        });
        found.map(stage).unwrap_or_default()
    };
    let mut rows = match &finding.content {
        _ if matches!(shape, Shape::Put | Shape::Sysconf) => Vec::new(),
        Some(content) if !content.bytes.is_empty() => {
            vec![line(content, finding.mismatch.line.unwrap_or(0), true)]
        }
        Some(_) => vec![(db_name(db), "(empty)".into())],
        None => latest(&|stage| matches!(stage, Stage::File { db: it, .. } if *it == db)),
    };
    rows.extend(latest(&|stage| match stage {
        Stage::Login(_) => matches!(shape, Shape::Login | Shape::Cuserid),
        Stage::Daemon { content, .. } => content.db == db,
        Stage::Open { stream, .. } => shape == Shape::Read && *stream == finding.call.stream,
        _ => false,
    }));
    let fault = steps.last().and_then(|step| step.actions().first()?.fault);
    rows.extend(fault.map(|fault| ("fault", fault.describe())));
    rows
}

pub fn reported_finding(
    Ruling { suspect, rule, verdict, blamed, .. }: &Ruling,
    cause: &Cause,
) -> ReportedFinding {
    let (finding, own) = (&suspect.finding, suspect.finding.call.function);
    let (mismatch, elsewhere) = (
        &finding.mismatch,
        *blamed != own && matches!(suspect.steps().last(), Some(Step::Call(_))),
    );
    ReportedFinding {
        rule: rule.id(),
        function: finding.call.called(*blamed),
        case: suspect.name().into(),
        verdict: *verdict,
        known: cause.known,
        expected: mismatch.expected.clone(),
        observed: if elsewhere {
            format!("{own} gives {}", mismatch.observed)
        } else {
            mismatch.observed.clone()
        },
        summary: if elsewhere {
            "makes a later call go wrong"
        } else {
            mismatch.broken.symptom.summary()
        },
        call: finding.call.to_string(),
        input: input(finding, suspect.steps()),
        cause: cause.block.id.clone(),
        rank: *rule,
    }
}
