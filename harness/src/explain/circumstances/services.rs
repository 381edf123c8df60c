//! Finds and removes the circumstances of nsswitch.conf and of the services that it names.

use std::sync::Arc;

use super::stages::{drop_stages, is_staged_after_a_call};
use crate::model::case::{
    ActionItem, Behaviour, Case, Database, Nsswitch, NsswitchLine, Service, ServiceAction,
    ServiceChange, ServiceStatus, Services, Source, Stage, Step,
};

fn is_service_change(stage: &Stage) -> bool {
    matches!(stage, Stage::Services(_))
}

fn changes_mut(case: &mut Case) -> impl Iterator<Item = &mut ServiceChange> {
    case.steps.iter_mut().filter_map(|step| match step {
        Step::Stage(Stage::Services(change)) => Some(change),
        _ => None,
    })
}

fn nsswitch_files(case: &Case) -> impl Iterator<Item = &Nsswitch> {
    case.service_changes().filter_map(|change| match change {
        ServiceChange::Nsswitch(nsswitch) => Some(&**nsswitch),
        _ => None,
    })
}

fn lines(case: &Case) -> impl Iterator<Item = &NsswitchLine> {
    nsswitch_files(case).flat_map(Nsswitch::lines)
}

fn sources(case: &Case) -> impl Iterator<Item = &Source> {
    lines(case).flat_map(|line| &line.sources)
}

fn each_nsswitch(case: &mut Case, edited: impl Fn(&Nsswitch) -> Nsswitch) {
    for change in changes_mut(case) {
        if let ServiceChange::Nsswitch(nsswitch) = change {
            *nsswitch = Arc::new(edited(nsswitch));
        }
    }
}

/// Edits the lines of each nsswitch.conf, and drops those that are left with no service. A file
/// that changes gets the usual spelling.
pub fn each_nsswitch_line(case: &mut Case, edit: impl Fn(&mut NsswitchLine)) {
    each_nsswitch(case, |nsswitch| {
        let mut lines = nsswitch.lines().to_vec();
        lines.iter_mut().for_each(&edit);
        lines.retain(|line| !line.sources.is_empty());
        match lines == nsswitch.lines() {
            true => nsswitch.clone(),
            false => Nsswitch::from_lines(lines, nsswitch.has_final_newline()),
        }
    });
}

fn each_source(case: &mut Case, edit: impl Fn(&mut Source)) {
    each_nsswitch_line(case, |line| line.sources.iter_mut().for_each(&edit));
}

pub fn has_services(case: &Case) -> bool {
    case.service_changes().next().is_some()
}

/// Removes nsswitch.conf and the services, and moves their entries into the files.
pub fn without_services(case: &mut Case) {
    let mut services = Services::default();
    case.service_changes().for_each(|change| services.apply(change));
    case.files = case.files.each_ref().map(|file| services.appended_to(file));
    drop_stages(case, is_service_change);
}

pub fn has_changing_services(case: &Case) -> bool {
    is_staged_after_a_call(case, is_service_change)
}

/// Gives nsswitch.conf and each service their final state from the start.
pub fn settle_services(case: &mut Case) {
    let settled = case.final_service_stages();
    drop_stages(case, is_service_change);
    case.steps.splice(..0, settled.into_iter().map(Step::Stage));
}

pub fn has_trailing_comment(case: &Case) -> bool {
    lines(case).any(|line| !line.commented_out.is_empty())
}

pub fn drop_trailing_comments(case: &mut Case) {
    each_nsswitch_line(case, |line| line.commented_out.clear());
}

pub fn has_unended_nsswitch(case: &Case) -> bool {
    nsswitch_files(case).any(|nsswitch| !nsswitch.has_final_newline())
}

pub fn end_nsswitch(case: &mut Case) {
    each_nsswitch(case, |nsswitch| match nsswitch.has_final_newline() {
        true => nsswitch.clone(),
        false => nsswitch.with_final_newline(),
    });
}

fn in_usual_spelling(nsswitch: &Nsswitch) -> Nsswitch {
    Nsswitch::from_lines(nsswitch.lines().into(), nsswitch.has_final_newline())
}

pub fn has_unusual_spelling(case: &Case) -> bool {
    nsswitch_files(case).any(|nsswitch| in_usual_spelling(nsswitch) != *nsswitch)
}

pub fn use_usual_spelling(case: &mut Case) {
    each_nsswitch(case, in_usual_spelling);
}

pub fn has_action(case: &Case, is_wanted: fn(&ActionItem) -> bool) -> bool {
    sources(case).flat_map(|source| &source.items).any(is_wanted)
}

pub fn drop_actions(case: &mut Case, is_unwanted: fn(&ActionItem) -> bool) {
    each_source(case, |source| source.items.retain(|item| !is_unwanted(item)));
}

pub fn is_merge(item: &ActionItem) -> bool {
    item.action == ServiceAction::Merge
}

/// Writes the actions of each service without `!`, and with the same meaning.
pub fn spell_out_negations(case: &mut Case) {
    each_source(case, |source| {
        let plain = Source::plain(source.service);
        let item =
            |&status| ActionItem { is_negated: false, status, action: source.action(status) };
        let items = ServiceStatus::ALL.iter().map(item);
        source.items = items.filter(|item| item.action != plain.action(item.status)).collect();
    });
}

pub fn has_line(case: &Case, database: Database) -> bool {
    lines(case).any(|line| line.database == database)
}

pub fn drop_nsswitch_line(case: &mut Case, database: Database) {
    each_nsswitch_line(case, |line| {
        if line.database == database {
            line.sources.clear();
        }
    });
}

pub fn names_service(case: &Case, service: Service) -> bool {
    sources(case).any(|source| source.service == service)
}

/// Replaces `old` with a service that has every entry point and that nsswitch.conf does not name
/// yet. If there is no such service, this removes `old` from nsswitch.conf.
pub fn replace_service(case: &mut Case, old: Service) {
    let is_free = |&service: &Service| !names_service(case, service);
    let Some(new) = Service::COMPLETE.into_iter().find(is_free) else {
        return each_nsswitch_line(case, |line| {
            line.sources.retain(|source| source.service != old)
        });
    };
    case.steps.retain(|step| match step {
        Step::Stage(Stage::Services(
            ServiceChange::Entries(service, _) | ServiceChange::Behaviour(service, _),
        )) => *service != new,
        _ => true,
    });
    let rename = |service: &mut Service| *service = if *service == old { new } else { *service };
    each_source(case, |source| rename(&mut source.service));
    for change in changes_mut(case) {
        if let ServiceChange::Entries(service, _) | ServiceChange::Behaviour(service, _) = change {
            rename(service);
        }
    }
}

pub fn is_failing(stage: &Stage) -> bool {
    use Behaviour::{Busy, Unavailable};
    matches!(stage, Stage::Services(ServiceChange::Behaviour(_, Unavailable | Busy)))
}

pub fn needs_room(stage: &Stage) -> bool {
    matches!(stage, Stage::Services(ServiceChange::Behaviour(_, Behaviour::Needs(_))))
}

/// The variants of `case` whose nsswitch.conf lacks one service, or the actions of one service.
pub fn with_shorter_nsswitch(case: &Case) -> Vec<Case> {
    let edits: [fn(&mut Vec<Source>, usize); 2] = [
        |sources, index| drop(sources.remove(index)),
        |sources, index| sources[index].items.clear(),
    ];
    let mut cases = Vec::new();
    for original in lines(case) {
        for (index, edit) in
            (0..original.sources.len()).flat_map(|index| edits.map(|edit| (index, edit)))
        {
            let mut shorter = case.clone();
            each_nsswitch_line(&mut shorter, |line| {
                if line == original {
                    edit(&mut line.sources, index);
                }
            });
            cases.extend((shorter != *case).then_some(shorter));
        }
    }
    cases
}
