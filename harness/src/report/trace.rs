//! A transcript as text, for whoever writes a case or a quirk.

use pwgrp::engine::Dialect;

use crate::judge::Predictions;
use crate::model::case::Case;
use crate::model::show;
use crate::model::transcript::{Event, Observed, Pointer, Transcript};

/// A call's result and its side effects, in words.
fn describe_result(observed: &Observed) -> String {
    let seen = &observed.seen;
    let mut parts = vec![seen.answer(observed.call.function), observed.errno_text()];
    if seen.held > 0 {
        parts.push(format!("holding {}", show::count(seen.held.into(), "descriptor")));
    }
    if observed.asked {
        parts.push("having asked nscd".into());
    }
    parts.extend(seen.flaws.iter_names().map(|(name, _)| name.to_owned()));
    if seen.inheritable > 0 {
        parts.push(format!("{} inheritable", seen.inheritable));
    }
    if matches!(seen.pointer, Pointer::Untouched | Pointer::Elsewhere) {
        parts.push(format!("pointer {:?}", seen.pointer));
    }
    parts.join(", ")
}

/// The line for an event. The start of a soak has none.
fn describe_event(event: &Event) -> Option<String> {
    Some(match event {
        Event::Call(observed) => {
            let fault =
                observed.fault_that_struck().map(|fault| format!(" [{}]", fault.describe()));
            format!(
                "{}{} -> {}",
                observed.call,
                fault.unwrap_or_default(),
                describe_result(observed)
            )
        }
        Event::Stage(stage) => format!("{:.200}", stage.to_string()),
        Event::Reread(results) => {
            format!("reread -> {}", show::joined(results.iter().map(|kept| &kept.value), ", "))
        }
        Event::Threads { seen, .. } => format!("threads -> {}", show::count(seen.len(), "answer")),
        Event::Repeating(_) => return None,
        Event::Soak { memory_grew, .. } => {
            format!("soak -> memory {}", if *memory_grew { "grew" } else { "steady" })
        }
    })
}

/// A line for each event, and another under each call for which `dialect` predicts otherwise.
pub fn text(case: &Case, transcript: &Transcript, dialect: Option<Dialect>) -> String {
    let mut lines = Vec::new();
    let mut predicted_calls = 0;
    for (number, run) in (1..).zip(&transcript.runs) {
        let predictions = Predictions::new(dialect, case, run, false);
        lines.push(format!("process {number}"));
        for (index, event) in run.iter().enumerate() {
            lines.extend(describe_event(event).map(|line| format!("  {line}")));
            if let Some(observed) = event.observed()
                && let Some(seen) = predictions.predicted(index)
            {
                predicted_calls += 1;
                if observed.seen != *seen {
                    let predicted = Observed { seen: seen.clone(), ..observed.clone() };
                    lines.push(format!(
                        "    but the dialect predicts {}",
                        describe_result(&predicted)
                    ));
                }
            }
        }
    }
    lines.extend(transcript.not_run.iter().map(|why| format!("not run: {why}")));
    if dialect.is_some() {
        let calls = show::count(predicted_calls, "call");
        lines.push(format!("the dialect has a prediction for {calls}"));
    }
    lines.join("\n") + "\n"
}
