//! The rows whose tests take more than a line to write.

use std::collections::{BTreeSet, HashSet};

use crate::explain::edit::{self, shortened};
use crate::judge::{Finding, lawful};
use crate::model::case::{Case, Content, Fault, File, Stage, Step, StreamSource};
use crate::model::function::{Db, Shape};

pub fn stages(case: &Case) -> impl Iterator<Item = &Stage> {
    case.steps
        .iter()
        .filter_map(|step| if let Step::Stage(stage) = step { Some(stage) } else { None })
}

pub fn drop_stages(case: &mut Case, unwanted: fn(&Stage) -> bool) {
    case.steps.retain(|step| !matches!(step, Step::Stage(stage) if unwanted(stage)));
}

pub fn is_directory(stage: &Stage) -> bool {
    matches!(stage, Stage::File { file: File::Directory, .. })
}

pub fn is_removal(stage: &Stage) -> bool {
    matches!(stage, Stage::File { file: File::Missing, .. })
}

pub fn is_unreadable(case: &Case) -> bool {
    let fault =
        case.steps.last().and_then(|step| step.actions().first()?.fault.filter(|it| it.is_io()));
    fault.is_some() || stages(case).any(is_directory)
}

pub fn make_readable(case: &mut Case) {
    drop_stages(case, is_directory);
    let last = case.steps.last_mut().into_iter().flat_map(Step::actions_mut);
    let failing = last.filter(|action| action.fault.is_some_and(Fault::is_io));
    failing.for_each(|action| action.fault = calmed(action.fault));
}

/// What is left of a fault without its error.
pub fn calmed(fault: Option<Fault>) -> Option<Fault> {
    match fault? {
        Fault::Read { most: most @ 1.., .. } | Fault::Short { most } => Some(Fault::Short { most }),
        _ => None,
    }
}

/// Whether such a stage follows a call.
pub fn comes_late(case: &Case, wanted: fn(&Stage) -> bool) -> bool {
    let mut later = case.steps.iter().skip_while(|step| step.actions().is_empty());
    later.any(|step| matches!(step, Step::Stage(stage) if wanted(stage)))
}

pub fn is_change(stage: &Stage) -> bool {
    matches!(stage, Stage::File { .. })
}

/// Has each file be from the start what it is at the end.
pub fn settle_files(case: &mut Case) {
    let mut last = [None, None];
    for stage in stages(case) {
        if let Stage::File { db, .. } = stage {
            last[*db as usize] = Some(stage.clone());
        }
    }
    drop_stages(case, is_change);
    for stage in last.into_iter().flatten() {
        match stage {
            Stage::File { db, file: File::Content(content), .. } => {
                case.files[db as usize] = content
            }
            stage => case.steps.insert(0, Step::Stage(stage)),
        }
    }
}

pub fn is_login(stage: &Stage) -> bool {
    matches!(stage, Stage::Login(_))
}

pub fn settle_login(case: &mut Case) {
    let last = stages(case).filter(|stage| is_login(stage)).last().cloned();
    drop_stages(case, is_login);
    case.steps.splice(..0, last.map(Step::Stage));
}

pub fn is_daemon(stage: &Stage) -> bool {
    matches!(stage, Stage::Daemon { .. })
}

/// Moves the daemon's entries into the files.
pub fn without_daemon(case: &mut Case) {
    for stage in stages(case).cloned().collect::<Vec<_>>() {
        if let Stage::Daemon { content, .. } = stage {
            let [both, ..] = lawful::sources(&content, &case.files[content.db as usize]);
            case.files[content.db as usize] = both;
        }
    }
    drop_stages(case, is_daemon);
    for action in case.steps.iter_mut().flat_map(Step::actions_mut) {
        action.fault.take_if(|it| matches!(it, Fault::Reply(_)));
    }
}

pub fn is_swapped(stage: &Stage) -> bool {
    matches!(stage, Stage::Daemon { swapped: true, .. })
}

pub fn unswap(case: &mut Case) {
    for step in &mut case.steps {
        if let Step::Stage(Stage::Daemon { swapped, .. }) = step {
            *swapped = false;
        }
    }
}

pub fn is_pipe(stage: &Stage) -> bool {
    matches!(stage, Stage::Open { source: StreamSource::Pipe(_), .. })
}

pub fn unpipe(case: &mut Case) {
    for step in &mut case.steps {
        if let Step::Stage(Stage::Open { source, .. }) = step
            && let StreamSource::Pipe(db) = *source
        {
            *source = StreamSource::File(db);
        }
    }
}

pub fn is_full(stage: &Stage) -> bool {
    *stage == Stage::Sink { full: true }
}

/// The databases that some call may read.
pub fn read_by(case: &Case) -> impl Iterator<Item = Db> {
    let calls = case.actions().map(|action| action.call.function);
    let reading = calls.filter(|function| !matches!(function.shape(), Shape::Put | Shape::Sysconf));
    reading.map(|function| function.db()).collect::<BTreeSet<_>>().into_iter()
}

pub fn has_empty_file(case: &Case) -> bool {
    let read: Vec<_> = read_by(case).collect();
    case.actions().any(|it| it.call.function.shape() != Shape::Login)
        && case.contents().any(|content| content.bytes.is_empty() && read.contains(&content.db))
}

pub fn fill_files(case: &mut Case) {
    let read: Vec<_> = read_by(case).collect();
    for content in case.contents_mut().filter(|it| it.bytes.is_empty() && read.contains(&it.db)) {
        let line = ["y:x:9:9:g:/h:/bin/sh\n", "y:x:9:w\n"][content.db as usize];
        *content = Content::new(content.db, line.into());
    }
}

fn only(content: &Content, kept: impl Fn(&usize) -> bool) -> Vec<u8> {
    let lines = content.bytes.split_inclusive(|&byte| byte == b'\n').enumerate();
    lines.filter(|(index, _)| kept(index)).flat_map(|(_, line)| line).copied().collect()
}

/// Keeps the lines likeliest to matter, then those from the start.
pub fn fewer_entries(content: &Content, least: usize, finding: &Finding) -> Vec<u8> {
    let lines = content.lines();
    let wanted =
        content.records().find(|(_, record)| finding.call.wants(record)).map(|(line, _)| line);
    let longest = (0..lines.len()).max_by_key(|&line| lines[line].span.len());
    let likeliest = [finding.mismatch.line, wanted, longest, lines.len().checked_sub(1)];
    let mut kept = BTreeSet::new();
    for line in
        likeliest.into_iter().flatten().chain(content.odd_lines(0..usize::MAX)).chain(0..least)
    {
        kept.extend((kept.len() + 1 < least && line < lines.len()).then_some(line));
    }
    only(content, |line| kept.contains(line))
}

/// The lines whose name or id an earlier record has.
pub fn duplicates(content: &Content) -> HashSet<usize> {
    let (mut names, mut ids) = (HashSet::new(), HashSet::new());
    let repeats =
        content.records().filter(|(_, it)| !(names.insert(it.name()) & ids.insert(it.ids[0])));
    repeats.map(|(line, _)| line).collect()
}

pub fn without_duplicates(content: &Content) -> Vec<u8> {
    let repeats = duplicates(content);
    only(content, |line| !repeats.contains(line))
}

/// Drops members from the middle of each list until `fits`, sparing those that are asked about.
fn drop_members(case: &mut Case, keep_length: bool, most: impl Fn(&edit::Fields<'_>) -> usize) {
    let keys: HashSet<Vec<u8>> = edit::names(case).map(<[u8]>::to_vec).collect();
    edit::each_line(case, keep_length, |line| {
        let (most, count) = (most(line), line.members.len());
        let asked = (0..count).filter(|&index| keys.contains(&*line.members[index]));
        let mut kept = BTreeSet::new();
        for index in asked.chain(count.checked_sub(1)).chain(0..count) {
            kept.extend((kept.len() < most).then_some(index));
        }
        line.members = kept.into_iter().map(|index| line.members[index].clone()).collect();
    });
}

pub fn fewer_members(case: &mut Case, least: usize) {
    drop_members(case, true, |_| least - 1);
}

pub fn shorter_lines(case: &mut Case, least: usize) {
    let most = (least / 10).max(3);
    edit::each_text(case, false, |text, _| shortened(text, most));
    edit::each_line(case, false, |line| line.indent = &line.indent[..line.indent.len().min(most)]);
    drop_members(case, false, |line| {
        match line.members.iter().map(|member| member.len() + 1).max() {
            Some(widest) if line.length() >= least => (least / 2 / widest).max(1),
            _ => usize::MAX,
        }
    });
}
