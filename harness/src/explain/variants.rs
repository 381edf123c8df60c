//! Rewrites a failing case so that one of its calls goes to another function.

use super::edit::{self, Fields};
use super::failing_case::FailingCase;
use crate::model::case::{
    Action, Call, Case, DEFAULT_UID, Edge, Rounds, Route, Stage, Step, StreamSource,
};
use crate::model::function::{Db, Function, Shape};
use crate::model::keys::{c_string, wrapped_id};

/// A name and an id that a witness is unlikely to have.
const ABSENT_NAME: &[u8] = b"z";
const ABSENT_ID: u32 = 77;

/// A soak takes long, so only this many variants of one are tried.
const MOST_SOAKS: usize = 2;

/// The cases in which the call at `step` goes to `function` instead, in each way that seems worth
/// trying: with each likely key, and with earlier calls of the same function changed too or not.
pub fn variants(failing: &FailingCase, step: usize, function: Function) -> Vec<Case> {
    let steps = &failing.case.steps;
    let old = match &steps[step] {
        Step::Call(action) => &action.call,
        Step::Soak(plan) => return soak_variants(failing, step, plan, function),
        _ => return Vec::new(),
    };
    if old.route.is_direct() && function.nss_form() != Some(function) {
        return Vec::new();
    }
    let is_last = step + 1 == steps.len();
    let reads_stream = function.shape() == Shape::Read;
    let can_share_stream =
        old.function.shape() == Shape::Read && old.function.db() == function.db();
    let opens_stream = reads_stream && !can_share_stream;
    let stream = if opens_stream && !is_last {
        // The last call may be reading the first stream.
        1
    } else if reads_stream && can_share_stream {
        old.stream
    } else {
        0
    };

    // Each choice lists the steps to change.
    let mut choices = vec![vec![step]];
    let calls_old_function = |&index: &usize| matches!(&steps[index], Step::Call(action) if action.call.function == old.function);
    let all_its_calls: Vec<_> = (0..=step).filter(calls_old_function).collect();
    if is_last && all_its_calls.len() > 1 {
        choices.push(all_its_calls);
    }

    let mut cases = Vec::new();
    for call in likely_calls(failing, function) {
        let call = Call { stream, ..call };
        for changed_steps in &choices {
            let mut case = failing.case.clone();
            for &index in changed_steps {
                replace_call(&mut case, index, &call);
            }
            if opens_stream {
                let open = Stage::Open { stream, source: StreamSource::File(function.db()) };
                case.steps.insert(changed_steps[0], Step::Stage(open));
            }
            cases.push(case);
        }
    }
    cases
}

/// The variants of a case whose last step repeats one call. Any other soak has none.
fn soak_variants(
    failing: &FailingCase,
    step: usize,
    plan: &Rounds,
    function: Function,
) -> Vec<Case> {
    let [only] = &plan.actions[..] else { return Vec::new() };
    if step != failing.last_step() {
        return Vec::new();
    }
    let mut once = failing.clone();
    once.case.steps[step] = Step::Call(only.clone());
    let repeat_last_call = |mut case: Case| {
        let Step::Call(action) = case.steps.pop()? else { return None };
        let mut actions = vec![Action { grow: false, ..action }];
        // Unless each round closes the enumeration, only the first would read any entry.
        if function.shape() == Shape::Next {
            actions
                .push(Call::of(function.db(), Shape::Close, false).by(only.call.route.way).into());
        }
        case.steps.push(Step::Soak(Rounds { actions, ..plan.clone() }));
        Some(case)
    };
    let single_calls = variants(&once, step, function);
    single_calls.into_iter().take(MOST_SOAKS).filter_map(repeat_last_call).collect()
}

/// The line that the finding is about, if it is of `db`, and then the last two lines of `db`.
fn likely_lines(failing: &FailingCase, db: Db) -> Vec<Fields<'_>> {
    let mut lines = Vec::new();
    if let Some((content, line)) = failing.line().filter(|(content, _)| content.db == db) {
        lines.push(Fields::of_line(db, content.text(line)));
    }
    if let Some(content) = failing.case.contents().filter(|content| content.db == db).last() {
        lines.extend(edit::lines(content).rev().take(2));
    }
    lines
}

/// Calls of `function` with the finding's own key, with the keys of the likely lines, and with keys
/// that find nothing. No call is listed twice.
fn likely_calls(failing: &FailingCase, function: Function) -> Vec<Call> {
    let own = &failing.finding.call;
    let own_name = own.name.iter().map(|name| name.to_vec());
    let lines = likely_lines(failing, function.db());
    let call = || Call::new(function);
    let calls = match function.shape() {
        Shape::ByName => {
            let names = own_name.chain(lines.iter().flat_map(names_of)).chain([ABSENT_NAME.into()]);
            names.map(|name| call().named(&name)).collect()
        }
        Shape::GroupList => {
            let members = lines.iter().flat_map(|line| [line.members.last(), line.members.first()]);
            let users = own_name.chain(members.flatten().map(|member| c_string(member)));
            users.map(|user| call().named(&user).with_id(ABSENT_ID)).collect()
        }
        Shape::ById | Shape::Getpw => {
            let own_id = match own.function.shape() {
                Shape::ById | Shape::Getpw => Some(own.id),
                Shape::Cuserid => Some(DEFAULT_UID),
                _ => None,
            };
            let line_ids = lines.iter().filter_map(|line| line.ids().next().map(wrapped_id));
            let ids = own_id.into_iter().chain(line_ids).chain([ABSENT_ID, 0]);
            ids.map(|id| call().with_id(id)).collect()
        }
        Shape::Put | Shape::Sysconf => Vec::new(),
        _ => vec![call()],
    };

    let mut distinct = Vec::new();
    for call in calls {
        if !distinct.contains(&call) {
            distinct.push(call);
        }
    }
    distinct
}

/// The line's name with its mark, and without.
fn names_of(line: &Fields<'_>) -> [Vec<u8>; 2] {
    let name = &line.fields[edit::NAME];
    [c_string(&[line.mark.as_slice(), name].concat()), c_string(name)]
}

/// Replaces the call at `step` with `call`, which takes over each option that applies to it.
fn replace_call(case: &mut Case, step: usize, call: &Call) {
    let function = call.function;
    let is_last = step + 1 == case.steps.len();
    let Step::Call(old) = &case.steps[step] else { return };
    let mut new = Action {
        call: call.clone(),
        fault: old.fault,
        all: (is_last || old.all) && function.is_enumeration(),
        grow: function.is_sized(),
    };
    new.call.errno = old.call.errno;
    new.call.route = Route::by(old.call.route.way);
    new.call.route.unopened = old.call.route.unopened && function.is_enumeration();
    new.call.edge = match old.call.edge {
        Edge::Declaration => Edge::Declaration,
        Edge::AliasedKey if function.takes_name() => Edge::AliasedKey,
        _ => Edge::None,
    };
    if old.call.context.allows(function) {
        new.call.context = old.call.context;
    }
    new.call.fenced = old.call.fenced && function.can_be_fenced();
    new.call.fenced_start = old.call.fenced_start && function.is_sized();
    if function.is_reentrant() && old.call.function.is_reentrant() {
        new.call.size = old.call.size;
        new.call.offset = old.call.offset;
        new.grow = old.grow;
    }
    case.steps[step] = Step::Call(new);
}
