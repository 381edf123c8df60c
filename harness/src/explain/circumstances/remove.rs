//! Gives a case without one of its circumstances.

use std::collections::BTreeSet;

use super::ample_sizes::AmpleSizes;
use super::circumstance::Circumstance;
use super::definition::Condition;
use super::earlier_calls::Relation;
use super::measure::depends_on_own_uid;
use crate::explain::edit::{self, parse_id};
use crate::judge::Finding;
use crate::model::case::{Action, Call, Case, Content, DEFAULT_UID, Stage, Step};
use crate::model::function::{Function, Shape};

impl Circumstance {
    /// Whether a case that has not been run, and may not spell out its calls, may have it.
    pub fn may_be_in(self, case: &Case, finding: &Finding) -> bool {
        let implies_calls = |step: &Step| matches!(step, Step::Ask | Step::Sweep(_));
        match self.definition().condition {
            Condition::Earlier(_) | Condition::Threads | Condition::Soak => true,
            Condition::Calls(..) if case.steps.iter().any(implies_calls) => true,
            Condition::Size(measure, _) => {
                let mut lines = case.contents().flat_map(|content| edit::lines(content));
                lines.any(|line| measure(&line) >= self.least)
            }
            _ => self.removed_from(case, finding, None) != *case,
        }
    }

    /// The case without this circumstance, and as far as possible with all else as it was.
    ///
    /// If `blamed` is given, only the calls of those functions are removed from among earlier
    /// calls, threads or a soak.
    pub fn removed_from(
        self,
        original: &Case,
        finding: &Finding,
        blamed: Option<&BTreeSet<Function>>,
    ) -> Case {
        let mut case = original.clone();
        let least = self.least;
        let is_blamed =
            |action: &Action| blamed.is_none_or(|blamed| blamed.contains(&action.call.function));
        match self.definition().condition {
            Condition::Line(measure, remove) => edit::each_line(&mut case, true, |line| {
                if measure(line) > 0 {
                    remove(line)
                }
            }),
            Condition::IdField(is_odd) => make_ids_valid(&mut case, is_odd),
            Condition::Id(measure) => {
                let fixed_uid = depends_on_own_uid(&case).then_some(DEFAULT_UID);
                edit::renumber(&mut case, true, |id| measure(id) >= least && Some(id) != fixed_uid)
            }
            Condition::Byte(is_special) => edit::each_text(&mut case, true, |text, _| {
                let ordinary = |&byte: &u8| if is_special(byte) { b'a' + byte % 26 } else { byte };
                text.iter().map(ordinary).collect()
            }),
            Condition::Name(measure, remove) => {
                edit::each_text(&mut case, true, |text, is_name| {
                    if is_name && measure(text) >= least {
                        remove(text, least)
                    } else {
                        text.to_vec()
                    }
                })
            }
            Condition::Size(_, remove) => remove(&mut case, least),
            Condition::File(measure, remove) => {
                for content in case.contents_mut().filter(|content| measure(content) >= least) {
                    *content = Content::new(content.db, remove(content, least, finding));
                }
            }
            Condition::Calls(scope, measure, remove) => {
                let ample_sizes = AmpleSizes::of(&case, finding);
                let step_count = scope.step_count(&case.steps);
                for action in case.steps[..step_count].iter_mut().flat_map(Step::actions_mut) {
                    let ample = ample_sizes.for_action(action);
                    if measure(action, ample) >= least {
                        remove(action, ample);
                    }
                }
            }
            Condition::Earlier(relation) => {
                drop_earlier_calls(&mut case, relation, finding, is_blamed)
            }
            Condition::Threads | Condition::Soak => match case.steps.last_mut() {
                Some(Step::Threads(plan) | Step::Soak(plan)) if blamed.is_some() => {
                    plan.actions.retain(|action| !is_blamed(action))
                }
                _ => unroll_last_step(&mut case, finding),
            },
            Condition::Login(is_present, remove) => {
                edit::logins(&mut case).filter(|login| is_present(login)).for_each(remove)
            }
            Condition::WholeCase(_, remove) => remove(&mut case),
        }
        case
    }
}

/// Rewrites each odd id field as the number that it spells, or else as one that is not in use.
fn make_ids_valid(case: &mut Case, is_odd: fn(&[u8]) -> bool) {
    let used = edit::all_ids(case);
    let free = (1..).find(|id| !used.contains(id)).unwrap_or(1);
    edit::each_line(case, true, |line| {
        for field in line.ids_mut().filter(|field| is_odd(field)) {
            let id = parse_id(field).filter(|&id| id != u32::MAX).unwrap_or(free);
            *field = id.to_string().into_bytes().into();
        }
    })
}

/// Leaves out each earlier step that has this relation to the last and makes a blamed call.
fn drop_earlier_calls(
    case: &mut Case,
    relation: Relation,
    finding: &Finding,
    is_blamed: impl Fn(&Action) -> bool,
) {
    let related: BTreeSet<_> = relation.steps(case, finding).collect();
    for (index, step) in std::mem::take(&mut case.steps).into_iter().enumerate() {
        if !related.contains(&index) || !step.actions().iter().any(&is_blamed) {
            case.steps.push(step);
        }
    }
    if let Some(close) = relation.closing_call(case, finding) {
        case.steps.insert(case.steps.len() - 1, close.once());
    }
}

/// Replaces the threads or the soak of the last step with two rounds of single calls. The case then
/// ends with the finding's own call, or else with a call of its function.
fn unroll_last_step(case: &mut Case, finding: &Finding) {
    let actions = case.steps.pop().map(|step| step.actions().to_vec()).unwrap_or_default();
    for action in actions.iter().chain(&actions) {
        if action.all && action.call.function.shape() == Shape::Read {
            case.steps.push(Step::Stage(Stage::Seek { stream: action.call.stream }));
        }
        case.steps.push(Step::Call(action.clone()));
    }

    let last_step_with = |is_wanted: &dyn Fn(&Call) -> bool| {
        let is_match =
            |action: &Action| action.call.function == finding.function() && is_wanted(&action.call);
        case.steps.iter().rposition(|step| step.actions().iter().any(is_match))
    };
    let last = last_step_with(&|call| call.has_key_of(&finding.call));
    let last = last.or_else(|| last_step_with(&|_| true));
    case.steps.truncate(last.map_or(0, |last| last + 1));
}
