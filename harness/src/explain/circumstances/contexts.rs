//! Removes the circumstances in which a call is made in a thread's destructor or in a child.

use crate::model::case::{Case, Context, Step};

pub fn has_context(case: &Case, context: Context) -> bool {
    case.actions().any(|action| action.call.context == context)
}

/// Moves calls out of thread destructors. An `at-thread-exit` step makes its call twice, in the
/// thread and in the destructor, so it becomes two steps that each make the call in a new thread.
pub fn without_destructors(case: &mut Case) {
    for mut step in std::mem::take(&mut case.steps) {
        let is_single_call =
            matches!(&step, Step::Call(action) if action.call.context == Context::ThreadExit);
        for action in step.actions_mut() {
            if action.call.context == Context::ThreadExit {
                action.call.context = Context::NewThread;
            }
        }
        if is_single_call {
            case.steps.push(step.clone());
        }
        case.steps.push(step);
    }
}

/// Makes each child's call in the parent. An earlier `set*ent` or `end*ent` is left out, since in
/// the parent it would change which entry is due.
pub fn without_children(case: &mut Case) {
    let last = case.steps.pop();
    case.steps.retain(|step| !step.actions().iter().any(|action| action.call.rewinds_in_child()));
    case.steps.extend(last);
    for action in case.steps.iter_mut().flat_map(Step::actions_mut) {
        if action.call.context == Context::Child {
            action.call.context = Context::Main;
        }
    }
}
