//! `pwconform recheck`: whether some causes of a baseline are fixed.

use super::arguments::RecheckArguments;
use super::check::Check;
use super::output::print;
use crate::baseline::{Baseline, LoadedBaseline};
use crate::model::error::{Error, Result};
use crate::model::show;
use crate::report::fixes;
use crate::suite::{OpenTarget, RecheckState, recheck};

pub fn command(arguments: &RecheckArguments) -> Result<u8> {
    let file = Baseline::load(&arguments.baseline)?;
    let ids = chosen_ids(arguments, &file)?;
    let target = arguments.target.parse()?;
    let mut open = OpenTarget::open(&target)?;
    let rechecks = recheck(&mut open, &mut LoadedBaseline::new(None, file), &ids)?;

    let hints = Check::new(target).baseline(&arguments.baseline).hints();
    print(&fixes::recheck_text(&rechecks, &hints))?;
    let mut untested = Vec::new();
    for recheck in &rechecks {
        match recheck.state {
            RecheckState::Remains(_)
            | RecheckState::PartlyFixed(_)
            | RecheckState::FunctionGone => return Ok(1),
            RecheckState::NotRun(_) => untested.push(&recheck.cause.id),
            RecheckState::Fixed { .. } => {}
        }
    }
    match untested.is_empty() {
        true => Ok(0),
        false => {
            Err(Error::Sandbox(format!("cannot test {} in this run", show::joined(untested, ", "))))
        }
    }
}

/// The ids that the user has named, or with none named all that the baseline has.
fn chosen_ids(arguments: &RecheckArguments, baseline: &Baseline) -> Result<Vec<String>> {
    let file = show::path(&arguments.baseline);
    if baseline.oldest_format() == 1 {
        let how = "convert it with `pwconform check --save-baseline`";
        return Err(Error::Usage(format!("{file} is in format 1, which has no causes; {how}")));
    }
    let mut all: Vec<_> = baseline.causes.iter().map(|cause| cause.id.clone()).collect();
    let Some(unknown) = arguments.ids.iter().find(|id| !all.contains(id)) else {
        return Ok(if arguments.ids.is_empty() { all } else { arguments.ids.clone() });
    };
    all.sort_by_cached_key(|id| (!id.contains(unknown), strsim::levenshtein(id, unknown)));
    let nearest: String = all.iter().take(5).map(|id| format!("\n  {id}")).collect();
    let nearest = if nearest.is_empty() { nearest } else { format!("; the nearest are:{nearest}") };
    Err(Error::Usage(format!(
        "{file} has no cause `{}`{nearest}",
        show::printable(unknown.as_bytes())
    )))
}
