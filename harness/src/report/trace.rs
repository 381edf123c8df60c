//! A transcript as text, for whoever writes a case or a quirk.

use pwgrp::engine::Dialect;

use crate::judge::Predictions;
use crate::model::case::Case;
use crate::model::show;
use crate::model::transcript::{Event, Observed, Pointer, Transcript};

fn describe(it: &Observed) -> String {
    let mut words = vec![it.seen.answer(it.call.function), it.errno_text()];
    words.extend(
        (it.seen.held > 0)
            .then(|| format!("holding {}", show::count(it.seen.held.into(), "descriptor"))),
    );
    words.extend(it.asked.then(|| "having asked nscd".into()));
    words.extend(it.seen.flaws.iter_names().map(|flaw| flaw.0.to_owned()));
    words.extend((it.seen.inheritable > 0).then(|| format!("{} inheritable", it.seen.inheritable)));
    words
        .extend((it.seen.pointer > Pointer::Set).then(|| format!("pointer {:?}", it.seen.pointer)));
    words.join(", ")
}

pub fn text(case: &Case, transcript: &Transcript, dialect: Option<Dialect>) -> String {
    let (mut lines, mut predicted) = (Vec::new(), 0);
    for (number, run) in (1..).zip(&transcript.runs) {
        let predictions = Predictions::new(dialect, case, run, false);
        lines.push(format!("process {number}"));
        for (index, event) in run.iter().enumerate() {
            lines.push(match event {
                Event::Call(it) => {
                    let fault = it.struck().map(|fault| format!(" [{}]", fault.describe()));
                    format!("  {}{} -> {}", it.call, fault.unwrap_or_default(), describe(it))
                }
                Event::Stage(stage) => format!("  {:.200}", stage.to_string()),
                Event::Reread(held) => {
                    format!("  reread -> {}", show::joined(held.iter().map(|it| &it.value), ", "))
                }
                Event::Threads { seen, .. } => {
                    format!("  threads -> {}", show::count(seen.len(), "answer"))
                }
                Event::Repeating(_) => continue,
                Event::Soak { memory_grew, .. } => {
                    format!("  soak -> memory {}", if *memory_grew { "grew" } else { "steady" })
                }
            });
            if let Some((it, seen)) = event.observed().zip(predictions.predicted(index)) {
                let foreseen = || describe(&Observed { seen: seen.clone(), ..it.clone() });
                lines.extend(
                    (it.seen != *seen)
                        .then(|| format!("    but the dialect predicts {}", foreseen())),
                );
                predicted += 1;
            }
        }
    }
    lines.extend(transcript.not_run.iter().map(|why| format!("not run: {why}")));
    lines.extend(
        dialect.map(|_| {
            format!("the dialect has a prediction for {}", show::count(predicted, "call"))
        }),
    );
    lines.join("\n") + "\n"
}
