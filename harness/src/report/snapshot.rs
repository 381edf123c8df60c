//! What a libc does otherwise than the reference, short enough to review.

use std::collections::BTreeMap;

use super::outcome::Report;
use super::text::diagnostic;
use crate::explain::Cause;
use crate::model::crash::without_frame;
use crate::model::rule::Verdict;
use crate::model::show;
use crate::suite::Boundary;

impl Report {
    /// Texts to keep as snapshots, by name.
    ///
    /// - `causes` has a block for each violation and hazard, so that fixing one bug changes one block.
    /// - `differences` has a block for each lawful difference from the reference.
    /// - `unsupported` lists the functions that are absent.
    /// - `boundaries` has, for a few fixed entries, the smallest buffer that each `_r` function accepts,
    ///   errno after a hit and a miss, and the order of enumeration, beside the reference's. Only a
    ///   check of a libc with all the built-in cases has it.
    pub fn snapshots(&self) -> BTreeMap<String, String> {
        let wrong = self.causes.iter().filter(|cause| cause.record.rule.can_fail_run());
        let absent =
            self.causes_with(Verdict::Unsupported).flat_map(|cause| &cause.record.functions);
        let mut texts: Vec<(&str, String)> = vec![
            ("causes", wrong.map(cause_block).collect()),
            (
                "differences",
                self.causes_with(Verdict::Difference)
                    .map(|cause| self.difference_block(cause))
                    .collect(),
            ),
            ("unsupported", show::joined(absent, "\n")),
        ];
        if !self.boundaries.is_empty() {
            texts.push(("boundaries", boundaries_table(&self.boundaries)));
        }
        let plain = |text: String| match text.is_empty() {
            true => "none\n".to_owned(),
            false => anstream::adapter::strip_str(&text).to_string(),
        };
        texts.into_iter().map(|(name, text)| (name.to_owned(), plain(text))).collect()
    }

    fn difference_block(&self, cause: &Cause) -> String {
        let record = &cause.record;
        let mut rows = vec![("functions", cause.function_names().join(" "))];
        if let Some(example) = self.findings.iter().find(|finding| finding.cause == record.id) {
            rows.push(("example", format!("{} in {}", example.call, example.case)));
            rows.push(("reference", example.expected.clone()));
            rows.push(("this libc", example.observed.clone()));
        }
        diagnostic(record.rule.verdict(), &record.id, record.symptom().summary(), &rows)
    }
}

fn cause_block(cause: &Cause) -> String {
    let mut rows = cause.rows();
    for (_, text) in rows.iter_mut().filter(|(label, _)| *label == "observed") {
        *text = without_frame(text).into();
    }
    // Which other functions lose a race in one run is up to the scheduler.
    if !cause.record.symptom().is_race() {
        rows.push(("also in", cause.other_function_names().join(", ")));
    }
    diagnostic(cause.citation().verdict, &cause.record.id, &cause.summary(), &rows)
}

/// A table under each heading. The reference's column says "the same" where it is.
fn boundaries_table(boundaries: &[Boundary]) -> String {
    let width = boundaries.iter().map(|boundary| boundary.on_target.len()).max().unwrap_or(0);
    let mut text = format!("  {:12} {:width$}   reference\n", "", "this libc");
    for section in boundaries.chunk_by(|one, other| one.heading == other.heading) {
        text += &format!("\n{}\n", section[0].heading);
        for Boundary { function, on_target, on_reference, .. } in section {
            let on_reference = if on_reference == on_target { "the same" } else { on_reference };
            text += &format!("  {function:12} {on_target:width$}   {on_reference}\n");
        }
    }
    text
}
