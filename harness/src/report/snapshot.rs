//! What a libc does otherwise than the reference, short enough to review.

use std::collections::{BTreeMap, BTreeSet};

use super::outcome::Report;
use super::text::diagnostic;
use crate::model::rule::Verdict;
use crate::model::show;

impl Report {
    /// Texts to keep as snapshots, by name. `causes` has a block for each violation and hazard, so
    /// that fixing one bug changes one block. Each topic of the corpus has its lawful differences,
    /// and `unsupported` the absent functions.
    pub fn snapshots(&self) -> BTreeMap<String, String> {
        let topic = |case: &str| case.split('/').next().unwrap_or(case).to_owned();
        let names = self
            .cases
            .iter()
            .map(|case| topic(&case.name))
            .chain(["causes".into(), "unsupported".into()]);
        let mut texts: BTreeMap<_, _> = names.map(|name| (name, String::new())).collect();
        let mut add = |name: &str, text: &str| {
            *texts.entry(name.into()).or_default() +=
                &anstream::adapter::strip_str(text).to_string()
        };
        for cause in &self.causes {
            let (rule, id) = (cause.record.rule, &cause.record.id);
            if rule.counts() {
                // Which other functions lose a race in one run is up to the scheduler.
                let mut rows = cause.rows();
                if !cause.record.symptom().is_race() {
                    rows.push(("also in", cause.other_function_names().join(", ")));
                }
                add("causes", &diagnostic(cause.citation().verdict, id, &cause.summary(), &rows));
            } else if rule.verdict() == Verdict::Unsupported {
                add("unsupported", &show::joined(&cause.record.functions, "\n"));
            } else {
                let mut topics: BTreeMap<_, Vec<_>> = BTreeMap::new();
                self.findings
                    .iter()
                    .filter(|it| it.cause == *id)
                    .for_each(|it| topics.entry(topic(&it.case)).or_default().push(it));
                for (name, all) in topics {
                    let functions: BTreeSet<_> = all.iter().map(|it| it.function).collect();
                    let rows = [
                        ("functions", show::joined(functions, " ")),
                        ("example", format!("{} in {}", all[0].call, all[0].case)),
                        ("reference", all[0].expected.clone()),
                        ("this libc", all[0].observed.clone()),
                    ];
                    add(&name, &diagnostic(rule.verdict(), id, all[0].summary, &rows));
                }
            }
        }
        texts.values_mut().filter(|text| text.is_empty()).for_each(|text| *text = "none\n".into());
        texts
    }
}
