//! One finding in words, as the JSON and the Rust API give it.

use super::layout::Row;
use super::witness::{line_row, stage_rows};
use crate::explain::Cause;
use crate::judge::Finding;
use crate::model::case::{ServiceChange, Stage, Step};
use crate::model::function::{Shape, db_name};
use crate::model::reported_finding::ReportedFinding;
use crate::suite::ExplainedFinding;

/// The rows of the last of `steps` that is a stage and is wanted.
fn latest_stage_rows(steps: &[Step], is_wanted: impl Fn(&Stage) -> bool) -> Vec<Row> {
    let rows = steps.iter().rev().find_map(|step| match step {
        Step::Stage(stage) if is_wanted(stage) => Some(stage_rows(stage)),
        _ => None,
    });
    rows.unwrap_or_default()
}

/// What the call could see that bears on the finding.
fn input(finding: &Finding, steps: &[Step]) -> Vec<Row> {
    let (db, shape) = (finding.function().db(), finding.function().shape());
    let mut rows = match &finding.content {
        _ if matches!(shape, Shape::Put | Shape::Sysconf) => Vec::new(),
        Some(content) if content.bytes.is_empty() => vec![(db_name(db), "(empty)".into())],
        Some(content) => vec![line_row(content, finding.mismatch.line.unwrap_or(0), true)],
        None => latest_stage_rows(
            steps,
            |stage| matches!(stage, Stage::File { db: own, .. } if *own == db),
        ),
    };
    rows.extend(latest_stage_rows(steps, |stage| match stage {
        Stage::Login(_) => matches!(shape, Shape::Login | Shape::Cuserid),
        Stage::Daemon { content, .. } => content.db == db,
        Stage::Open { stream, .. } => shape == Shape::Read && *stream == finding.call.stream,
        _ => false,
    }));
    rows.extend(latest_stage_rows(steps, |stage| {
        matches!(stage, Stage::Services(ServiceChange::Nsswitch(_)))
    }));
    let fault = steps.last().and_then(|step| step.actions().first()?.fault);
    rows.extend(fault.map(|fault| ("fault", fault.describe())));
    rows
}

pub fn reported_finding(explained: &ExplainedFinding, cause: &Cause) -> ReportedFinding {
    let ExplainedFinding { found, rule, verdict, blamed, .. } = explained;
    let finding = &found.finding;
    let mismatch = &finding.mismatch;
    let blames_earlier_call =
        *blamed != finding.function() && matches!(found.steps().last(), Some(Step::Call(_)));
    let (summary, observed) = match blames_earlier_call {
        true => (
            "makes a later call go wrong",
            format!("in {}: {}", finding.function(), mismatch.observed),
        ),
        false => (finding.symptom().summary(), mismatch.observed.clone()),
    };
    ReportedFinding {
        rule: rule.id(),
        function: finding.call.called(*blamed),
        case: found.case_name().into(),
        verdict: *verdict,
        known: explained.is_known(),
        allowed: explained.is_allowed,
        expected: mismatch.expected.clone(),
        observed,
        summary,
        call: finding.call.to_string(),
        input: input(finding, found.steps()),
        cause: cause.record.id.clone(),
        broken_rule: *rule,
    }
}
