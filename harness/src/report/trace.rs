//! A transcript as text, for whoever writes a case or a quirk.

use crate::case::{Case, Step};
use crate::error::Result;
use crate::session::Isolation;
use crate::subject::Subject;
use crate::target::Target;
use crate::transcript::{Event, Observed};
use crate::{predict, show};

fn describe(it: &Observed) -> String {
    let mut words = vec![it.seen.answer(it.call.function), it.errno_text()];
    words.extend(
        (it.seen.held > 0)
            .then(|| format!("holding {}", show::count(it.seen.held.into(), "descriptor"))),
    );
    words.extend(it.seen.flaws.iter_names().map(|flaw| flaw.0.to_owned()));
    words.join(", ")
}

pub fn run(case: &Case, target: &Target) -> Result<String> {
    let (subject, mut session) = Subject::open(target)?;
    let transcript = session.run(case, Isolation::Fresh)?;
    let mut lines = Vec::new();
    let predictions = subject
        .dialect
        .map(|dialect| predict::transcript(dialect, case, &transcript))
        .unwrap_or_default();
    for (number, run) in transcript.runs.iter().enumerate() {
        lines.push(format!("process {}", number + 1));
        for (index, event) in run.iter().enumerate() {
            lines.push(match event {
                Event::Call(it) => {
                    let fault = it.struck().map(|fault| format!(" [{}]", fault.describe()));
                    format!("  {}{} -> {}", it.call, fault.unwrap_or_default(), describe(it))
                }
                Event::Stage(stage) => format!(
                    "  {}",
                    Step::Stage(stage.clone()).to_string().chars().take(200).collect::<String>()
                ),
                Event::Reread(held) => format!(
                    "  reread -> {}",
                    held.iter().map(|held| held.1.to_string()).collect::<Vec<_>>().join(", ")
                ),
                Event::Threads { seen, .. } => {
                    format!("  threads -> {}", show::count(seen.len(), "answer"))
                }
                Event::Soak { memory_grew, .. } => {
                    format!("  soak -> memory {}", if *memory_grew { "grew" } else { "steady" })
                }
            });
            let foreseen = event
                .observed()
                .zip(predictions.get(number).and_then(|run| run[index].seen().cloned()))
                .filter(|(it, seen)| it.seen != *seen);
            lines.extend(foreseen.map(|(it, seen)| {
                format!(
                    "    but the dialect predicts {}",
                    describe(&Observed { seen, ..it.clone() })
                )
            }));
        }
    }
    lines.extend(transcript.not_run.iter().map(|why| format!("not run: {why}")));
    Ok(lines.join("\n") + "\n")
}
