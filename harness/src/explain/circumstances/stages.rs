//! Finds and removes the circumstances that a case stages: errors, changes to the files, logins,
//! nscd and streams.

use crate::judge::lawful;
use crate::model::case::{
    Case, Descriptor, Fault, File, Login, Stage, Step, StreamSource, UtmpKind,
};

pub fn stages(case: &Case) -> impl Iterator<Item = &Stage> {
    case.steps
        .iter()
        .filter_map(|step| if let Step::Stage(stage) = step { Some(stage) } else { None })
}

pub fn drop_stages(case: &mut Case, unwanted: fn(&Stage) -> bool) {
    case.steps.retain(|step| !matches!(step, Step::Stage(stage) if unwanted(stage)));
}

fn is_directory(stage: &Stage) -> bool {
    matches!(stage, Stage::File { file: File::Directory, .. })
}

pub fn is_removal(stage: &Stage) -> bool {
    matches!(stage, Stage::File { file: File::Missing, .. })
}

/// Whether the last call meets an I/O error, or a directory stands in the place of a file.
pub fn is_unreadable(case: &Case) -> bool {
    let last_fault = case.steps.last().and_then(|step| step.actions().first()?.fault);
    last_fault.is_some_and(Fault::is_io) || stages(case).any(is_directory)
}

pub fn make_readable(case: &mut Case) {
    drop_stages(case, is_directory);
    let Some(last) = case.steps.last_mut() else { return };
    for action in last.actions_mut() {
        if action.fault.is_some_and(Fault::is_io) {
            action.fault = without_error(action.fault);
        }
    }
}

/// What is left of a fault without its error: its short reads, if it has any.
pub fn without_error(fault: Option<Fault>) -> Option<Fault> {
    match fault? {
        Fault::Read { most: most @ 1.., .. } | Fault::Short { most } => Some(Fault::Short { most }),
        _ => None,
    }
}

/// Whether a stage that `wanted` accepts comes after the first call.
pub fn is_staged_after_a_call(case: &Case, wanted: fn(&Stage) -> bool) -> bool {
    let mut later = case.steps.iter().skip_while(|step| step.actions().is_empty());
    later.any(|step| matches!(step, Step::Stage(stage) if wanted(stage)))
}

pub fn is_file_change(stage: &Stage) -> bool {
    matches!(stage, Stage::File { .. })
}

/// Gives each file its final content from the start, so that none changes between calls.
pub fn settle_files(case: &mut Case) {
    let mut last = [None, None];
    for stage in stages(case) {
        if let Stage::File { db, .. } = stage {
            last[*db as usize] = Some(stage.clone());
        }
    }
    drop_stages(case, is_file_change);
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

/// Sets the final login state at the start, so that it does not change between calls.
pub fn settle_login(case: &mut Case) {
    let last = stages(case).filter(|stage| is_login(stage)).last().cloned();
    drop_stages(case, is_login);
    case.steps.splice(..0, last.map(Step::Stage));
}

pub fn is_daemon(stage: &Stage) -> bool {
    matches!(stage, Stage::Daemon { .. })
}

/// Removes nscd, and moves its entries into the files.
pub fn without_daemon(case: &mut Case) {
    for stage in stages(case).cloned().collect::<Vec<_>>() {
        if let Stage::Daemon { content, .. } = stage {
            let [both, ..] = lawful::sources(&content, &case.files[content.db as usize]);
            case.files[content.db as usize] = both;
        }
    }
    drop_stages(case, is_daemon);
    for action in case.steps.iter_mut().flat_map(Step::actions_mut) {
        action.fault.take_if(|fault| matches!(fault, Fault::Reply(_)));
    }
}

pub fn is_swapped(stage: &Stage) -> bool {
    matches!(stage, Stage::Daemon { swapped: true, .. })
}

pub fn use_native_byte_order(case: &mut Case) {
    for step in &mut case.steps {
        if let Step::Stage(Stage::Daemon { swapped, .. }) = step {
            *swapped = false;
        }
    }
}

pub fn is_pipe(stage: &Stage) -> bool {
    matches!(stage, Stage::Open { source: StreamSource::Pipe(_), .. })
}

pub fn replace_pipes_with_files(case: &mut Case) {
    for step in &mut case.steps {
        if let Step::Stage(Stage::Open { source, .. }) = step
            && let StreamSource::Pipe(db) = *source
        {
            *source = StreamSource::File(db);
        }
    }
}

pub fn is_close_all(stage: &Stage) -> bool {
    *stage == Stage::CloseAll
}

pub fn is_full(stage: &Stage) -> bool {
    *stage == Stage::Sink { full: true }
}

pub fn replace_descriptors(login: &mut Login, old: Descriptor, new: Descriptor) {
    login.descriptors = login.descriptors.map(|own| if own == old { new } else { own });
}

/// Whether the process has a controlling terminal, and one of `descriptors` is not on it.
pub fn is_off_terminal(login: &Login, descriptors: &[usize]) -> bool {
    login.controlling && descriptors.iter().any(|&fd| login.descriptors[fd] != Descriptor::Terminal)
}

/// The utmp records that are about the controlling terminal, but are no login.
pub const OLD_RECORDS: [UtmpKind; 2] = [UtmpKind::Dead, UtmpKind::Getty];

/// The utmp records of logins on other terminals.
pub const OTHER_LOGINS: [UtmpKind; 2] = [UtmpKind::Elsewhere, UtmpKind::Similar];

pub fn has_record(login: &Login, kinds: [UtmpKind; 2]) -> bool {
    login.utmp.iter().flatten().any(|(kind, _)| kinds.contains(kind))
}

pub fn drop_records(login: &mut Login, kinds: [UtmpKind; 2]) {
    if let Some(records) = &mut login.utmp {
        records.retain(|(kind, _)| !kinds.contains(kind));
    }
}
