//! Upgrades the causes of a format 2 baseline, which recorded every descriptor that stayed open as
//! `Leaked`. Later formats record one whose count does not grow as `KeptOpen`.

use crate::explain::{CauseRecord, Runner, run_last_step};
use crate::model::error::Result;
use crate::model::symptom::{FailureKind, Output, Symptom};

/// Returns the cause with `KeptOpen` added beside its `Leaked` symptom. Each leak witness is run
/// again, and if any shows only a kept descriptor, `Leaked` is removed from the cause's symptoms.
pub fn with_kept_told_from_leaked(
    runner: &mut dyn Runner,
    cause: &CauseRecord,
) -> Result<CauseRecord> {
    let mut cause = cause.clone();
    let is_leak = |symptom: &&Symptom| {
        (symptom.output, symptom.kind) == (Output::Descriptor, FailureKind::Leaked)
    };
    let Some(&leaked) = cause.symptoms.iter().find(is_leak) else { return Ok(cause) };
    let kept = Symptom { kind: FailureKind::KeptOpen, ..leaked };
    cause.symptoms.insert(kept);
    for witness in cause.witnesses.iter_mut().filter(|witness| witness.symptom == leaked) {
        let findings = run_last_step(runner, witness.case.clone())?.findings;
        if findings.iter().any(|(finding, _)| finding.symptom() == kept) {
            witness.symptom = kept;
            cause.symptoms.remove(&leaked);
        }
    }
    Ok(cause)
}
