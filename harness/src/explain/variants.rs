//! A witness's question, put to other functions.

use super::edit::{self, Fields};
use super::failing_case::FailingCase;
use crate::model::case::{
    Action, Call, Case, DEFAULT_UID, Edge, Rounds, Route, Stage, Step, StreamSource,
};
use crate::model::function::{Function, Shape};
use crate::model::keys::{c_string, wrapped_id};

/// Calls of `function` with the trial's own key, and with those of its lines.
fn calls(failing_case: &FailingCase, function: Function) -> Vec<Call> {
    let (own, db) = (&failing_case.finding.call, function.db());
    let content = failing_case.case.contents().filter(|content| content.db == db).last();
    let named = failing_case
        .line()
        .filter(|(it, _)| it.db == db)
        .map(|(it, line)| Fields::of_line(db, it.text(line)));
    let lines: Vec<_> = named
        .into_iter()
        .chain(content.into_iter().flat_map(|it| edit::lines(it).rev().take(2)))
        .collect();
    let name = |line: &Fields<'_>| {
        [[line.mark.as_slice(), &line.fields[0]].concat(), line.fields[0].to_vec()]
            .map(|name| c_string(&name))
    };
    let members = |line: &Fields<'_>| {
        [line.members.last(), line.members.first()]
            .into_iter()
            .flatten()
            .map(|it| c_string(it))
            .collect::<Vec<_>>()
    };
    let key = own.name.iter().map(|name| name.to_vec());
    let call = Call::new(function);
    let mut calls: Vec<_> = match function.shape() {
        Shape::ByName => key
            .chain(lines.iter().flat_map(name))
            .chain([b"z".to_vec()])
            .map(|it| call.clone().named(&it))
            .collect(),
        Shape::GroupList => key
            .chain(lines.iter().flat_map(members))
            .map(|it| call.clone().named(&it).with_id(77))
            .collect(),
        Shape::ById | Shape::Getpw => {
            let own = match own.function.shape() {
                Shape::ById | Shape::Getpw => Some(own.id),
                shape => (shape == Shape::Cuserid).then_some(DEFAULT_UID),
            };
            let ids = lines.iter().filter_map(|line| line.ids().next().map(wrapped_id));
            own.into_iter().chain(ids).chain([77, 0]).map(|id| call.clone().with_id(id)).collect()
        }
        Shape::Put | Shape::Sysconf => Vec::new(),
        _ => vec![call],
    };
    let mut seen = Vec::new();
    calls.retain(|call| !seen.contains(call) && (seen.push(call.clone()), true).1);
    calls
}

/// `case` with the call at `step` made as `call` instead. `opens` gives it a stream of its own.
fn replace(case: &mut Case, step: usize, call: &Call, opens: bool) {
    let (function, is_last) = (call.function, step + 1 == case.steps.len());
    let Step::Call(old) = &case.steps[step] else { return };
    let mut action = Action::from(Call { errno: old.call.errno, ..call.clone() });
    (action.fault, action.all, action.grow) =
        (old.fault, (is_last || old.all) && function.is_walk(), function.is_sized());
    action.call.route = Route::by(old.call.route.way);
    action.call.route.unopened = old.call.route.unopened && function.is_walk();
    if old.call.edge == Edge::Declaration {
        action.call.edge = Edge::Declaration;
    }
    action.call.fenced = old.call.fenced && function.can_be_fenced();
    action.call.fenced_start = old.call.fenced_start && function.is_sized();
    if function.is_reentrant() && old.call.function.is_reentrant() {
        (action.call.size, action.call.offset, action.grow) =
            (old.call.size, old.call.offset, old.grow);
    }
    let open = Stage::Open { stream: call.stream, source: StreamSource::File(function.db()) };
    case.steps.splice(
        step..=step,
        opens.then_some(Step::Stage(open)).into_iter().chain([Step::Call(action)]),
    );
}

/// The trial with `function` in the place of the one call that its last step repeats.
fn soaks(failing_case: &FailingCase, step: usize, plan: &Rounds, function: Function) -> Vec<Case> {
    let ([only], true) = (&plan.actions[..], step + 1 == failing_case.case.steps.len()) else {
        return Vec::new();
    };
    let mut once = failing_case.clone();
    once.case.steps[step] = Step::Call(only.clone());
    let repeated = |mut case: Case| {
        let Step::Call(action) = case.steps.pop()? else { return None };
        // Without this, only the first round would walk.
        let close = Call::of(function.db(), Shape::Close, false).by(only.call.route.way);
        let close = (function.shape() == Shape::Next).then(|| close.into());
        let actions = [Action { grow: false, ..action }].into_iter().chain(close).collect();
        case.steps.push(Step::Soak(Rounds { actions, ..plan.clone() }));
        Some(case)
    };
    variants(&once, step, function).into_iter().take(2).filter_map(repeated).collect()
}

/// The trial with the call at `step` made to `function` instead, in each way that seems worth
/// trying: with each key, and with earlier calls of the same function changed too or not.
pub fn variants(failing_case: &FailingCase, step: usize, function: Function) -> Vec<Case> {
    let old = match &failing_case.case.steps[step] {
        Step::Call(old) => old,
        Step::Soak(plan) => return soaks(failing_case, step, plan, function),
        _ => return Vec::new(),
    };
    let (was, is_last) = (old.call.function, step + 1 == failing_case.case.steps.len());
    if old.call.route.is_direct() && function.entry_form() != Some(function) {
        return Vec::new();
    }
    let reads = function.shape() == Shape::Read;
    let opens = reads && (was.shape() != Shape::Read || was.db() != function.db());
    let stream = if opens { u8::from(!is_last) } else { old.call.stream * u8::from(reads) };
    let is_same = |&index: &usize| matches!(&failing_case.case.steps[index], Step::Call(it) if it.call.function == was);
    let mut places = vec![vec![step], (0..=step).filter(is_same).collect()];
    places.dedup();
    let mut cases = Vec::new();
    for call in calls(failing_case, function) {
        for places in places.iter().take(1 + usize::from(is_last)) {
            let mut case = failing_case.case.clone();
            for &place in places.iter().rev() {
                replace(
                    &mut case,
                    place,
                    &Call { stream, ..call.clone() },
                    opens && place == places[0],
                );
            }
            cases.push(case);
        }
    }
    cases
}
