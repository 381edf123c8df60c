//! `--save-baseline`.

use std::path::Path;

use super::output::note;
use crate::explain::{Baseline, Block, Judgement, Known, Survey};
use crate::model::error::Result;
use crate::model::libc::Libc;
use crate::model::show;
use crate::run::pool::Pool;

/// Writes a baseline under which this run passes. `judged` is the run as held to `known`.
///
/// A `whole` run explains everything afresh, so that the file depends on the libc alone. A run of
/// some cases adds to `--baseline FILE`. Either way that file's causes stay while their witnesses
/// fail, and notes stay with their ids.
pub fn baseline(
    path: &Path,
    libc: &Libc,
    pool: &mut Pool,
    known: &Known,
    survey: &Survey,
    whole: bool,
    judged: &Judgement,
) -> Result<()> {
    let (mut suspects, mut baseline) =
        (survey.suspects.clone(), Baseline { target: libc.label.clone(), ..Baseline::default() });
    let adds = !whole && !known.shipped && !known.baseline.blocks.is_empty();
    baseline.suite = if adds { known.baseline.suite } else { Some(survey.suite) };
    for (block, witness, changed) in known.witnesses().filter(|_| !known.shipped) {
        if whole || changed { suspects.push(witness) } else { baseline.blocks.push(block.clone()) }
    }
    let counted = |judged: &Judgement, old: &[Block]| -> Vec<Block> {
        let blocks =
            judged.causes.iter().map(|cause| &cause.block).filter(|it| it.broken.rule.counts());
        blocks.filter(|it| old.iter().all(|old| old.id != it.id)).cloned().collect()
    };
    if known.baseline.blocks.is_empty() {
        baseline.blocks = counted(judged, &[]);
    }
    // Breaches may fall otherwise among causes that are all known from the start.
    for round in (0..8).rev() {
        let again = Known::of(None, baseline);
        let judged =
            again.judge(pool, libc.dialect, suspects.clone(), again.standing(survey), false)?;
        let new = counted(&judged, &again.baseline.blocks);
        baseline = again.baseline;
        if !new.is_empty() && round == 0 {
            let ids = show::joined(new.iter().map(|block| &block.id), ", ");
            note(&format!(
                "the target answers differently each time, so a check may find more: {ids}"
            ));
        } else if new.is_empty() {
            for block in baseline.blocks.iter_mut().filter(|_| !adds) {
                let id = block.id.clone();
                let own = judged.rulings.iter().filter(|it| judged.causes[it.cause].block.id == id);
                block.delimit(own.map(|it| it.suspect.trial()));
            }
            break;
        }
        baseline.blocks.extend(new);
        baseline.blocks.sort_by(|one, other| one.rank().cmp(&other.rank()));
    }
    // What is overwritten need not be a baseline, or a file that can be read twice.
    let before = path.is_file().then(|| Baseline::load(path).ok()).flatten().unwrap_or_default();
    for block in &mut baseline.blocks {
        let mut noted =
            before.blocks.iter().chain(&known.baseline.blocks).filter(|it| !it.note.is_empty());
        block.note =
            noted.find(|it| it.id == block.id).map(|it| it.note.clone()).unwrap_or_default();
    }
    baseline.save(path)?;
    note(&format!("saved {} to {}", show::count(baseline.blocks.len(), "cause"), show::path(path)));
    Ok(())
}
