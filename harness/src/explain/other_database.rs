//! Turns a case about passwd into the like case about group, and the other way round.

use std::sync::Arc;

use super::circumstances::each_nsswitch_line;
use super::failing_case::FailingCase;
use crate::model::case::{
    Call, Content, Database, File, NsswitchLine, ServiceAction, ServiceChange, Stage, Step,
    StreamSource,
};
use crate::model::entry::Entry;
use crate::model::function::{Db, Function, Shape};

/// The case with each line, key and function taken to the other database. Its finding is the
/// original's with the same change, and says only where to look: the case has not been run.
/// `None` if the function that showed the finding has no twin.
pub fn in_other_database(failing: &FailingCase) -> Option<FailingCase> {
    let mut finding = failing.finding.clone();
    finding.call = mirror_call(&finding.call)?;
    finding.content = finding.content.as_deref().map(mirror_content);
    finding.mismatch.compared_with = finding.mismatch.compared_with.and_then(twin);

    let mut case = failing.case.clone();
    let [passwd, group] = &failing.case.files;
    case.files = [mirror_content(group), mirror_content(passwd)];
    for step in &mut case.steps {
        if let Step::Stage(stage) = step {
            mirror_stage(stage);
        }
        for action in step.actions_mut() {
            action.call = mirror_call(&action.call)?;
        }
    }
    each_nsswitch_line(&mut case, mirror_nsswitch_line);
    Some(FailingCase::new(case, finding))
}

fn other(db: Db) -> Db {
    match db {
        Db::Passwd => Db::Group,
        Db::Group => Db::Passwd,
    }
}

/// The function that does the same for the other database.
fn twin(function: Function) -> Option<Function> {
    use Shape::*;
    matches!(function.shape(), ByName | ById | Rewind | Next | Close | Read | Put)
        .then(|| Function::of(other(function.db()), function.shape(), function.is_reentrant()))
}

fn mirror_call(call: &Call) -> Option<Call> {
    let entry = call.entry.as_deref().map(mirror_entry).map(Arc::new);
    Some(Call { function: twin(call.function)?, entry, ..call.clone() })
}

fn mirror_stage(stage: &mut Stage) {
    match stage {
        Stage::File { db, file, .. } => {
            *db = other(*db);
            if let File::Content(content) = file {
                *content = mirror_content(content);
            }
        }
        Stage::Daemon { content, .. } | Stage::Services(ServiceChange::Entries(_, content)) => {
            *content = mirror_content(content)
        }
        Stage::Open { source: StreamSource::File(db) | StreamSource::Pipe(db), .. } => {
            *db = other(*db)
        }
        _ => {}
    }
}

/// passwd has nothing like `merge` or the initgroups line, so those go.
fn mirror_nsswitch_line(line: &mut NsswitchLine) {
    match line.database {
        Database::Passwd => line.database = Database::Group,
        Database::Group => line.database = Database::Passwd,
        Database::Initgroups => line.sources.clear(),
    }
    for source in line.sources.iter_mut().chain(&mut line.commented_out) {
        source.items.retain(|item| item.action != ServiceAction::Merge);
    }
}

/// A user's shell and a group's members are each the last field, and so stand for each other.
fn mirror_entry(entry: &Entry) -> Entry {
    let (name, password) = (entry.name(), entry.field(1));
    match entry.db {
        Db::Passwd => Entry::group(name, password, entry.ids[0], [entry.field(4)]),
        Db::Group => {
            let shell = entry.members().last().unwrap_or_default();
            Entry::user([name, password, b"g", b"/h", shell], entry.ids[0], 1)
        }
    }
}

fn mirror_content(content: &Content) -> Arc<Content> {
    let lines = content.bytes.split(|&byte| byte == b'\n');
    let lines: Vec<_> = lines.map(|line| mirror_line(content.db, line)).collect();
    Content::new(other(content.db), lines.join(&b'\n'))
}

/// Keeps the name, the password, the first id and the last field as they are, and with them whatever
/// is odd about the line. A line with too few or too many fields still has too few or too many.
fn mirror_line(db: Db, line: &[u8]) -> Vec<u8> {
    const SHARED: usize = 3;
    const ONLY_IN_PASSWD: [&[u8]; 3] = [b"1", b"g", b"/h"];
    let mut fields: Vec<&[u8]> = line.split(|&byte| byte == b':').collect();
    if fields.len() > SHARED {
        match db {
            Db::Passwd => {
                drop(fields.drain(SHARED..fields.len().min(SHARED + ONLY_IN_PASSWD.len())))
            }
            Db::Group => drop(fields.splice(SHARED..SHARED, ONLY_IN_PASSWD)),
        }
    }
    fields.join(&b':')
}
