//! The case that gives the size sweep and the fences to the entries which a module supplies itself.

use crate::model::case::{Action, Call, Case, Step, Way};
use crate::model::entry::Entry;
use crate::model::function::{BOTH, Db, Shape};
use crate::model::module::{FILLER_NAME, ModuleInfo};

pub const OWN_ENTRIES: &str = "module/own-entries";

/// So many entries are taken from each end of a database's own.
const FROM_EACH_END: usize = 2;

/// The users whose private groups are tried. Some modules make one only if the uid is the gid.
const USERS: &[u8] = b"a:x:1001:1001:g:/h:/bin/sh\n\
    bo:x:1002:2100:g:/h:/bin/sh\n\
    a-user-with-a-rather-long-name:x:1003:1003:g:/h:/bin/sh\n";

/// The case, unless the module supplies nothing. What a module with its own data enumerates is left
/// out, since the cases of the corpus sweep that.
pub fn case(info: &ModuleInfo) -> Option<Case> {
    let passwd = if info.private_groups.is_some() { USERS } else { b"" };
    let mut case = Case::new(OWN_ENTRIES, passwd, b"", Vec::new());
    let mut calls = Vec::new();
    for db in BOTH {
        let listed = info.listed[db as usize];
        let swept_elsewhere = if info.module.has_own_data() { listed } else { 0 };
        let own = info.own_entries(db).skip(swept_elsewhere);
        let mut entries: Vec<_> = own.filter(|own| own.name() != FILLER_NAME).cloned().collect();
        if entries.len() > 2 * FROM_EACH_END {
            entries.drain(FROM_EACH_END..entries.len() - FROM_EACH_END);
        }
        if let Some(private) = info.private_groups.as_ref().filter(|_| db == Db::Group) {
            entries.extend(case.files[0].records().map(|(_, user)| private.of(user)));
        }
        calls.extend(entries.iter().flat_map(lookups));
        if !entries.is_empty() && !info.module.has_own_data() {
            calls.push(Call::of(db, Shape::Next, true).by(Way::Direct));
        }
    }
    calls.retain(|call| info.has(call.function));
    let sections: Vec<_> = calls.into_iter().map(steps).collect();
    case.steps = sections.join(&Step::Restart);
    (!case.steps.is_empty()).then_some(case)
}

fn lookups(entry: &Entry) -> [Call; 2] {
    let call = |shape| Call::of(entry.db, shape, true).by(Way::Direct);
    [call(Shape::ByName).named(entry.name()), call(Shape::ById).with_id(entry.ids[0])]
}

/// Sweeps the call between guards and against a fence, and makes it in a buffer that starts at one.
fn steps(call: Call) -> Vec<Step> {
    let after_fence = Call { fenced_start: true, ..call.clone() };
    vec![
        Step::Sweep(call.clone()),
        Step::Sweep(Call { fenced: true, ..call }),
        Step::Call(Action { grow: true, ..after_fence.into() }),
    ]
}
