//! Keeps a report from saying "always" of a fault that needs data which no circumstance describes.

use super::cause::Block;
use super::circumstances::{fewer_entries, fewer_members};
use super::edit;
use super::trial::{FailingCase, Lab, Match};
use crate::model::case::{Call, Case, Content, DEFAULT_UID};
use crate::model::error::Result;
use crate::model::function::Function;

type Change = fn(&mut Case, &FailingCase);

fn size_cuserid(case: &mut Case, size: u64) {
    edit::calls(case).filter(|it| it.function == Function::CUSERID).for_each(|it| it.size = size)
}

/// Those of [`CHANGES`] that leave a shrunk witness as it is, unless it needs as much data.
const BULK: [(&str, Change); 2] = [
    ("the file has more than one entry", |case, witness| {
        for content in case.contents_mut() {
            *content = Content::new(content.db, fewer_entries(content, 2, &witness.finding));
        }
    }),
    ("a group has more than one member", |case, _| fewer_members(case, 2)),
];

/// Words to follow "when", and a change after which they no longer hold of the witness.
const CHANGES: [(&str, Change); 7] = [
    ("a buffer has one of certain sizes", |case, _| {
        let sized = edit::calls(case).filter(|it| it.function.is_sized());
        sized.for_each(|it| it.size = Call::new(it.function).size)
    }),
    ("cuserid is given a buffer", |case, _| size_cuserid(case, 0)),
    ("cuserid is given no buffer", |case, _| size_cuserid(case, 1)),
    BULK[0],
    BULK[1],
    ("an id has one of certain values", |case, _| {
        let ids = edit::all_ids(case)
            .into_iter()
            .filter(|id| !(DEFAULT_UID - 1..=DEFAULT_UID).contains(id));
        edit::replace_ids(case, false, &ids.map(|id| (id, id.saturating_add(1))).collect());
    }),
    ("a name or a field has one of certain values", |case, _| {
        edit::each_text(case, false, |text, _| {
            if text.is_empty() { Vec::new() } else { [b"p", text, b"q"].concat() }
        })
    }),
];

/// `None` if the change leaves the witness as it is.
fn changed(witness: &FailingCase, change: Change) -> Option<Case> {
    let mut case = witness.case.clone();
    change(&mut case, witness);
    (case != witness.case).then_some(case)
}

/// For a cause that needs no circumstance, what its witness cannot do without all the same. `None`
/// if not every change could be tried.
pub fn particulars(
    lab: &mut Lab<'_>,
    block: &Block,
    witness: &FailingCase,
) -> Result<Option<Vec<&'static str>>> {
    if !block.needs_nothing() || !lab.controls_data() {
        return Ok(None);
    }
    let mut needed = Vec::new();
    for (words, change) in CHANGES {
        let Some(case) = changed(witness, change) else { continue };
        if lab.is_late() {
            return Ok(None);
        }
        needed.extend(lab.shows(witness, Match::Alike, case)?.is_none().then_some(words));
    }
    Ok(Some(needed))
}

/// Whether a shrunk witness has kept the several entries or members that `block` needs.
pub fn has_bulk_of(witness: &FailingCase, block: &Block) -> bool {
    let needed = block.particulars.as_deref().unwrap_or_default();
    BULK.iter().any(|(words, change)| needed.contains(words) && changed(witness, *change).is_some())
}
