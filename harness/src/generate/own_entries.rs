//! Generates the case that tests the entries which a module supplies itself, with every buffer size
//! and with a fence at each end of the buffer.

use crate::model::case::{Action, Call, Case, Step, Way};
use crate::model::entry::Entry;
use crate::model::function::{BOTH, Db, Shape};
use crate::model::module::{FILLER_NAME, ModuleInfo};

pub const OWN_ENTRIES: &str = "module/own-entries";

/// The case tests this many of the first, and of the last, of a module's own entries per database.
const FROM_EACH_END: usize = 2;

/// The users whose private groups are tried. Some modules make one only if the uid is the gid.
const USERS: &[u8] = b"a:x:1001:1001:g:/h:/bin/sh\n\
    bo:x:1002:2100:g:/h:/bin/sh\n\
    a-user-with-a-rather-long-name:x:1003:1003:g:/h:/bin/sh\n";

/// Returns the case, or `None` if the module supplies no entries. If the module has its own data,
/// the entries that it enumerates are left out, since the corpus already sweeps them.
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

/// Sweeps the call's buffer size twice, first with guard bytes and then with a fence after the
/// buffer. Then makes the call with a fence before the buffer.
fn steps(call: Call) -> Vec<Step> {
    let after_fence = Call { fenced_start: true, ..call.clone() };
    vec![
        Step::Sweep(call.clone()),
        Step::Sweep(Call { fenced: true, ..call }),
        Step::Call(Action { grow: true, ..after_fence.into() }),
    ]
}
