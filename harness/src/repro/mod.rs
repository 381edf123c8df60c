//! A standalone C program that shows one finding, for a bug report.

mod call;
mod program;
mod source;

use crate::baseline::Known;
use crate::case::Case;
use crate::error::{Error, Result};
use crate::finding::Finding;
use crate::function::Function;
use crate::oracle::Oracle;
use crate::rules::{Rule, Verdict};
use crate::session::{Isolation, Session};
use crate::shrink::shrink;
use crate::subject::Subject;
use crate::target::Target;
use crate::transcript::{Event, Transcript};
use crate::{check, show};

/// Which of a case's findings to show.
#[derive(Clone, Copy)]
pub struct Wanted {
    rule: Option<Rule>,
    function: Option<Function>,
}

impl Wanted {
    pub fn new(rule: Option<&str>, function: Option<&str>) -> Result<Self> {
        let unknown = |what: &str, name: &str| {
            Error::Usage(format!("unknown {what} `{}`", show::tame(name.as_bytes())))
        };
        Ok(Self {
            rule: rule.map(|id| Rule::named(id).ok_or_else(|| unknown("rule", id))).transpose()?,
            function: function
                .map(|name| Function::named(name).ok_or_else(|| unknown("function", name)))
                .transpose()?,
        })
    }

    fn admits(self, finding: &Finding) -> bool {
        self.rule.is_none_or(|rule| rule == finding.rank)
            && self.function.is_none_or(|function| function.name() == finding.function)
    }
}

const SAFETY: [&str; 2] = [
    "Exit status: 1 if the fault shows, 0 if it does not, 2 if the test cannot be set up.",
    "It needs no root, and writes only to folders that it mounts in a private namespace.",
];

/// The program for the case's worst finding on `target`, new ones first. If the target gets the
/// case right, the program instead fails on any libc that does otherwise.
pub fn for_case(case: &Case, target: &Target, wanted: Wanted) -> Result<String> {
    let (subject, mut session) = Subject::open(target)?;
    let (findings, _) = check::assess(&subject, &mut session, case, &Known::shipped(&subject)?)?;
    let asked = wanted.rule.is_some() || wanted.function.is_some();
    // A case from the fuzzer was saved for something new, not for the libc's usual quirks.
    let relevant =
        |it: &&Finding| asked || if case.dialect.is_some() { it.is_new() } else { it.counts() };
    let findings = findings
        .iter()
        .filter(|it| wanted.admits(it) && it.verdict != Verdict::Unsupported)
        .filter(relevant);
    match findings.min_by_key(|it| (!it.is_new(), it.rank, !it.function.ends_with("nam"), it.place))
    {
        Some(finding) => for_finding(&subject, &mut session, case, finding),
        None if asked => {
            Err(Error::Usage(format!("{} shows no such finding on {}", case.name, subject.label())))
        }
        None => {
            let transcript = session.run(case, Isolation::Fresh)?;
            let run = transcript
                .runs
                .last()
                .ok_or_else(|| Error::Sandbox(format!("{} cannot be staged here", case.name)))?;
            let about = format!(
                "The calls of {}. The fault is any answer but those recorded from {}.",
                case.name,
                subject.label()
            );
            let heading = [about, String::new(), target.build_line()]
                .into_iter()
                .chain(SAFETY.map(String::from));
            Ok(program::write(case, run, None, &heading.collect::<Vec<_>>()))
        }
    }
}

/// Shrinks the case to what the finding needs, and writes that out.
pub fn for_finding(
    subject: &Subject,
    session: &mut Session,
    case: &Case,
    like: &Finding,
) -> Result<String> {
    let dialect = check::dialect_for(subject, session, case)?;
    let mut find = |case: &Case| -> Result<Option<(Finding, Transcript)>> {
        let transcript = session.run(case, Isolation::Fresh)?;
        let findings = Oracle::new(case, &transcript, dialect)
            .findings(session, |_| like.rank == Rule::DialectPredicts)?;
        // Shrinking must not turn a new fault into a known quirk that breaks the same rule.
        let same = findings.into_iter().filter(|it| {
            (it.cause(), it.function, it.foresight) == (like.cause(), like.function, like.foresight)
        });
        Ok(same.min_by_key(|it| it.observed != like.observed).map(|finding| (finding, transcript)))
    };
    let gone = || {
        Error::Usage(format!("{} no longer shows {} on {}", case.name, like.rule, subject.label()))
    };
    let (mut case, (mut finding, mut transcript)) = (case.clone(), find(case)?.ok_or_else(gone)?);
    for bytes in [false, true] {
        if !bytes || case.to_string().len() > 1000 {
            let small =
                shrink(&case, &transcript.runs[finding.place.0], &finding, bytes, &mut |case| {
                    Ok(find(case)?.is_some())
                })?;
            if let Some(found) = find(&small)? {
                (case, (finding, transcript)) = (small, found);
            }
        }
    }
    let heading = [
        format!(
            "{}[{}]: {} {}",
            finding.verdict.name(),
            finding.rule,
            finding.function,
            finding.summary
        ),
        format!("  on        {}", subject.label()),
        format!("  call      {}", finding.call),
        format!("  expected  {}", finding.expected),
        format!("  observed  {}", finding.observed),
        format!("  source    {}", finding.rank.about().source),
        String::new(),
        subject.target.build_line(),
    ];
    let mut run = transcript.runs.swap_remove(finding.place.0);
    // What follows the call may be the evidence, as when an entry that was skipped turns up.
    let goes_on =
        finding.rank == Rule::EnumerationOrder || matches!(run.last(), Some(Event::Soak { .. }));
    run.truncate(if goes_on { run.len() } else { finding.place.1 + 1 });
    Ok(program::write(
        &case,
        &run,
        Some(&finding),
        &heading.into_iter().chain(SAFETY.map(String::from)).collect::<Vec<_>>(),
    ))
}
