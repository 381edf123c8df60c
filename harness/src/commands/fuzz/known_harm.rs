//! Keeps generated cases clear of known faults that would stall or end the fuzzer.

use crate::baseline::LoadedBaseline;
use crate::model::case::Case;
use crate::model::symptom::{FailureKind, SymptomClass};

/// The case without the data that a known hang needs, since each hang has to be waited for.
pub fn without_known_hangs(baseline: &LoadedBaseline, mut case: Case) -> Case {
    for (cause, status) in baseline.causes().iter().zip(&baseline.witnesses) {
        let mut failing = status.failing.iter();
        let Some(witness) = failing.find(|witness| witness.symptom().kind == FailureKind::Hang)
        else {
            continue;
        };
        for circumstances in &cause.when {
            let data = circumstances.iter().find(|circumstance| circumstance.is_data());
            if let Some(data) = data
                && circumstances.iter().all(|needed| needed.may_be_in(&case, &witness.finding))
            {
                case = data.removed_from(&case, &witness.finding, None);
            }
        }
    }
    case
}

/// The case without the bad replies of nscd's that are known to damage the process.
pub fn without_harmful_replies(baseline: &LoadedBaseline, mut case: Case) -> Case {
    for cause in baseline.causes() {
        if cause.symptoms.iter().any(|symptom| symptom.class() == SymptomClass::Memory) {
            for reply in cause.when.iter().flatten().filter(|needed| needed.is_bad_reply()) {
                case = reply.removed_from(&case, &cause.as_recorded().finding, None);
            }
        }
    }
    case
}

/// The case without the features of nsswitch.conf that a known cause needs. No dialect predicts
/// services, so each further symptom of such a cause would end the run, as would a crash.
pub fn without_known_service_faults(baseline: &LoadedBaseline, mut case: Case) -> Case {
    for cause in baseline.causes() {
        let circumstances = cause.circumstances();
        let Some(feature) = circumstances.iter().find(|needed| needed.is_feature_of_services())
        else {
            continue;
        };
        let finding = cause.as_recorded().finding;
        if circumstances.iter().all(|needed| needed.may_be_in(&case, &finding)) {
            case = feature.removed_from(&case, &finding, None);
        }
    }
    case
}
