//! Generated cases against a target: quiet on what is understood, loud on the rest.

pub mod bench;
pub mod campaign;
pub mod in_process;

use std::path::{Path, PathBuf};

use pwgrp::engine::Dialect;

use crate::baseline::Known;
use crate::case::Case;
use crate::error::{Context, Result};
use crate::finding::{Finding, Foresight};
use crate::oracle::Oracle;
use crate::session::{Isolation, Session};
use crate::show;
use crate::shrink::shrink;
use crate::subject::Subject;
use crate::transcript::{Transcript, Value};

/// Decides what is new.
pub struct Fuzzer {
    pub subject: Subject,
    /// Without one, the target is held to ground truth and self-consistency alone.
    pub dialect: Option<Dialect>,
    pub known: Known,
}

/// Whether the case got past parsing: some call found something.
pub fn is_useful(transcript: &Transcript) -> bool {
    transcript
        .runs
        .iter()
        .flatten()
        .filter_map(|event| event.observed())
        .any(|it| matches!(it.seen.value, Value::Entry(_) | Value::Text(_)))
}

impl Fuzzer {
    /// Holds the subject to its own dialect, and to the baselines that ship for it.
    pub fn with_defaults(subject: Subject) -> Result<Self> {
        Ok(Self { dialect: subject.dialect, known: Known::shipped(&subject)?, subject })
    }

    /// Marks the case with the dialect that it is held to, so that `check` holds it to the same.
    pub fn adopt(&self, case: Case) -> Case {
        Case { dialect: self.dialect.map(|dialect| dialect.family), ..case }
    }

    /// Runs the case, and gives the findings that neither the dialect nor the baseline explains.
    pub fn run(
        &self,
        session: &mut Session,
        case: &Case,
        isolation: Isolation,
    ) -> Result<(Vec<Finding>, Transcript)> {
        let transcript = session.run(case, isolation)?;
        let oracle = Oracle::new(case, &transcript, self.dialect);
        if oracle.spoiled_process() {
            session.renew()?;
        }
        if oracle.all_predicted() {
            return Ok((Vec::new(), transcript));
        }
        let excused = |finding: &Finding| {
            finding.foresight == Foresight::Predicted || self.known.has_the_like(finding)
        };
        let mut findings = oracle.findings(session, excused)?;
        findings.retain(|finding| finding.counts() && !excused(finding));
        // After the first thing that goes wrong, the rest of a run may only be its echo.
        let first = findings.iter().map(|finding| finding.place).min();
        findings.retain(|finding| Some(finding.place) == first);
        Ok((findings, transcript))
    }

    /// The smallest case that shows the same cause in a fresh process, with its finding.
    /// `None` if this one does not show it there.
    pub fn minimal(
        &self,
        session: &mut Session,
        case: &Case,
        like: &Finding,
    ) -> Result<Option<(Case, Finding)>> {
        let mut find = |case: &Case| {
            let (findings, transcript) = self.run(session, case, Isolation::Fresh)?;
            // Shrinking must not trade a new answer for a known quirk with a new errno.
            let slid = |it: &Finding| {
                it.foresight == Foresight::OtherErrno && like.foresight != it.foresight
            };
            let same = findings.into_iter().find(|it| it.cause() == like.cause() && !slid(it));
            Ok(same.map(|finding| (finding, transcript)))
        };
        let Some((finding, transcript)) = find(case)? else { return Ok(None) };
        let small = shrink(case, &transcript.runs[finding.place.0], &finding, true, &mut |case| {
            Ok(find(case)?.is_some())
        })?;
        let (mut case, finding) =
            find(&small)?.map_or((case.clone(), finding), |found| (small, found.0));
        case.about =
            format!("{} {} ({}).", finding.function, finding.summary, self.subject.label());
        Ok(Some((case, finding)))
    }
}

/// Writes the case into `folder`, under a name that only this cause has.
pub fn save(folder: &Path, case: &Case, finding: &Finding) -> Result<PathBuf> {
    let text = case.to_string();
    let path = folder.join(format!(
        "{}-{}-{:04x}.case",
        finding.rule,
        finding.function,
        show::hash(text.as_bytes()) & 0xffff
    ));
    let write = || std::fs::create_dir_all(folder).and_then(|()| std::fs::write(&path, text));
    write().context(format!("cannot write {}", show::path(&path)))?;
    Ok(path)
}
