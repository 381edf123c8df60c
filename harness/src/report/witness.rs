//! The files, stages and calls of a case, as labelled rows.

use super::layout::Row;
use crate::explain::{Circumstance, FailingCase};
use crate::model::case::{
    Action, Behaviour, Content, ERRNO_SENTINEL, File, Login, ServiceChange, Stage, Step,
    StreamSource,
};
use crate::model::function::db_name;
use crate::model::show;
use crate::model::transcript::MOST_MEMORY;

const LONGEST_LINE_SHOWN: usize = 64;
const MOST_LINES_SHOWN: usize = 4;
const MOST_STEPS_SHOWN: usize = 8;

/// One line of a file. With `numbered`, the row says which line it is.
pub fn line_row(content: &Content, line: usize, numbered: bool) -> Row {
    let bytes = content.text(line);
    let line_count = content.lines().len();
    let mut notes = Vec::new();
    if numbered && line_count > 1 {
        notes.push(format!("line {} of {line_count}", line + 1));
    }
    if bytes.len() > LONGEST_LINE_SHOWN {
        notes.push(format!("{} bytes", bytes.len()));
    }
    if content.is_unended(line) {
        notes.push("no newline".into());
    }

    let mut text = show::clipped(bytes, LONGEST_LINE_SHOWN);
    if text.trim() != text || text.is_empty() {
        text = format!("\"{text}\"");
    }
    if !notes.is_empty() {
        text += &format!("      ({})", notes.join(", "));
    }
    (db_name(content.db), text)
}

/// All of a short file, or both ends of a long one.
fn file_rows(content: &Content) -> Vec<Row> {
    match content.lines().len() {
        count @ ..=MOST_LINES_SHOWN => {
            (0..count).map(|line| line_row(content, line, false)).collect()
        }
        count => [0, count - 1].map(|line| line_row(content, line, true)).into(),
    }
}

pub fn stage_rows(stage: &Stage) -> Vec<Row> {
    let one = |label, text: &str| vec![(label, text.to_owned())];
    match stage {
        Stage::File { db, file: File::Missing, .. } => one(db_name(*db), "(no such file)"),
        Stage::File { db, file: File::Directory, .. } => one(db_name(*db), "(a directory)"),
        Stage::File { db, file: File::Content(content), in_place } => {
            let how = if *in_place { "is rewritten in place" } else { "is replaced" };
            let now = if content.bytes.is_empty() { ", empty" } else { "" };
            [one("change", &format!("{} {how}{now}", db_name(*db))), file_rows(content)].concat()
        }
        Stage::Daemon { content, swapped } => {
            let order = if *swapped { ", in the other byte order" } else { "" };
            if content.bytes.is_empty() {
                return one("nscd", &format!("has no {} entries{order}", db_name(content.db)));
            }
            file_rows(content)
                .iter()
                .map(|(db, line)| ("nscd", format!("{db} {line}{order}")))
                .collect()
        }
        Stage::Services(change) => service_rows(change),
        Stage::Login(login) if **login == Login::default() => one("login", "none"),
        Stage::Login(login) => one("login", login.to_string().trim()),
        Stage::Open { source: StreamSource::File(_), .. } | Stage::Sink { full: false } => {
            Vec::new()
        }
        Stage::Open { source: StreamSource::Pipe(_), .. } => one("stream", "a pipe"),
        Stage::Open { source: StreamSource::Written, .. } => {
            one("stream", "what put*ent has written")
        }
        Stage::CloseAll => {
            one("program", "closes all descriptors, and a socket takes their numbers")
        }
        Stage::Seek { .. } => one("stream", "is rewound"),
        Stage::Sink { full: true } => one("stream", "a full device"),
    }
}

fn service_rows(change: &ServiceChange) -> Vec<Row> {
    let rows = |label, texts: Vec<String>| texts.into_iter().map(|text| (label, text)).collect();
    match change {
        ServiceChange::Nsswitch(nsswitch) => {
            let line = |line: &str| match line.strip_suffix('\n') {
                Some(ended) => show::printable(ended.as_bytes()),
                None => format!("{}      (no newline)", show::printable(line.as_bytes())),
            };
            rows("nsswitch", nsswitch.text().split_inclusive('\n').map(line).collect())
        }
        ServiceChange::Entries(service, content) => {
            let lines = file_rows(content).into_iter();
            rows("service", lines.map(|(db, line)| format!("{service} has {db} {line}")).collect())
        }
        ServiceChange::Behaviour(service, Behaviour::Needs(bytes)) => {
            vec![("service", format!("{service} needs a buffer of {bytes} bytes"))]
        }
        ServiceChange::Behaviour(service, behaviour) => {
            vec![("service", format!("{service} is {behaviour}"))]
        }
    }
}

fn action_text(action: &Action) -> String {
    let mut text = action.call.to_string();
    if action.all {
        text += " to the end";
    }
    if action.grow && action.call.size < 1024 && action.call.function.is_reentrant() {
        text += ", doubling the buffer on ERANGE";
    }
    if action.call.errno != ERRNO_SENTINEL {
        text += &format!(", with errno = {}", show::errno(action.call.errno));
    }
    if let Some(fault) = action.fault {
        text += &format!(", where {}", fault.describe());
    }
    text
}

fn step_rows(step: &Step) -> Vec<Row> {
    let mut calls: Vec<_> = step.actions().iter().map(action_text).collect();
    calls.dedup();
    let calls = calls.join(", ");
    let text = match step {
        Step::Stage(stage) => return stage_rows(stage),
        Step::Threads(plan) if plan.actions.len() == 1 => {
            format!("{calls}, going on in another thread after the first entry")
        }
        Step::Threads(plan) => format!("{calls}, in {}", show::count(plan.actions.len(), "thread")),
        Step::Soak(_) => format!("{calls}, many times"),
        Step::Reread => "the first result is read again".into(),
        _ => calls,
    };
    vec![("call", text)]
}

/// The files and steps of a witness, and what it should give and gives.
pub fn witness_rows(witness: &FailingCase, circumstances: &[Circumstance]) -> Vec<Row> {
    let case = &witness.case;
    let mut rows = Vec::new();
    for content in &case.files {
        let is_replaced_at_once = matches!(case.steps.first(), Some(Step::Stage(Stage::File { db, .. })) if *db == content.db);
        if !is_replaced_at_once {
            rows.extend(file_rows(content));
        }
        let must_be_empty = circumstances.iter().any(|needed| needed.is(Circumstance::EMPTY_FILE));
        if must_be_empty && content.bytes.is_empty() && content.db == witness.function().db() {
            rows.push((db_name(content.db), "(empty)".into()));
        }
    }

    let skipped = case.steps.len().saturating_sub(MOST_STEPS_SHOWN);
    if skipped > 0 {
        rows.push((
            "first",
            format!("{}, which the JSON's `witness` has", show::count(skipped, "other step")),
        ));
    }
    rows.extend(case.steps[skipped..].iter().flat_map(step_rows));
    rows.push(("expected", witness.finding.mismatch.expected.clone()));
    rows.push(("observed", witness.finding.mismatch.observed.clone()));
    if witness.symptom().is_out_of_memory() {
        rows.push((
            "bound",
            format!("pwconform kills a process that takes over {} MiB", MOST_MEMORY >> 20),
        ));
    }
    rows
}
