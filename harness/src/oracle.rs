//! From a transcript to findings: the rules, and what the target's dialect foresaw.

use std::collections::HashSet;

use pwgrp::engine::{Dialect, Family};

use crate::case::{Case, Content, File, Login, LoginUid, Stage, StreamSource};
use crate::error::Result;
use crate::finding::{Finding, Foresight};
use crate::function::{Shape, db_name};
use crate::predict::{self, Prediction};
use crate::rules::{self, Breach, Rule, control};
use crate::session::{Isolation, Session};
use crate::show;
use crate::transcript::{Event, Observed, Seen, Transcript, last_login, stages};

pub struct Oracle<'a> {
    case: &'a Case,
    transcript: &'a Transcript,
    dialect: Option<Dialect>,
    /// By run and event.
    predictions: Vec<Vec<Prediction>>,
}

/// Runs each distinct control once.
struct Controls<'a> {
    session: &'a mut Session,
    done: Vec<(Case, Vec<Breach>)>,
}

impl Controls<'_> {
    fn broken_by(&mut self, case: &Case) -> Result<&[Breach]> {
        let index = self.done.iter().position(|done| done.0 == *case).unwrap_or(self.done.len());
        if index == self.done.len() {
            let transcript = self.session.run(case, Isolation::Fresh)?;
            self.done.push((case.clone(), rules::judge(case, &transcript, self.session.facts())));
        }
        Ok(&self.done[index].1)
    }
}

impl<'a> Oracle<'a> {
    pub fn new(case: &'a Case, transcript: &'a Transcript, dialect: Option<Dialect>) -> Self {
        let predictions = dialect
            .map(|dialect| predict::transcript(dialect, case, transcript))
            .unwrap_or_default();
        Self { case, transcript, dialect, predictions }
    }

    fn foresight(&self, (run, event): (usize, usize)) -> Foresight {
        match (
            self.predictions.get(run).map(|run| &run[event]),
            self.transcript.runs[run][event].observed(),
        ) {
            (Some(Prediction::Exactly(seen)), Some(observed)) if *seen != observed.seen => {
                match (Seen { errno: seen.errno, ..observed.seen.clone() }) == *seen {
                    true => Foresight::OtherErrno,
                    false => Foresight::Contradicted,
                }
            }
            (None | Some(Prediction::Unknown), _) => Foresight::Unknown,
            // The posix dialect has no quirks, so it excuses nothing.
            _ if self.dialect.is_some_and(|dialect| dialect.family == Family::Posix) => {
                Foresight::Unknown
            }
            _ => Foresight::Predicted,
        }
    }

    /// Whether the case may have left its process unfit for another.
    pub fn spoiled_process(&self) -> bool {
        self.predictions.iter().any(|run| matches!(run.last(), Some(Prediction::Undefined)))
    }

    fn places(&self) -> impl Iterator<Item = (usize, usize)> {
        self.transcript
            .runs
            .iter()
            .enumerate()
            .flat_map(|(run, events)| (0..events.len()).map(move |event| (run, event)))
    }

    /// Whether the dialect predicted every call and no result changed, so that the rules can find nothing new.
    pub fn all_predicted(&self) -> bool {
        self.places().all(|(run, event)| match &self.transcript.runs[run][..=event] {
            [.., Event::Stage(_)] => true,
            [before @ .., Event::Reread(held)] => held.iter().all(|(slot, value)| {
                let mut calls = before.iter().rev().filter_map(Event::observed);
                calls
                    .find(|it| it.call.function.static_slot() == Some(*slot))
                    .is_some_and(|it| it.seen.value == *value)
            }),
            _ => self.foresight((run, event)) == Foresight::Predicted,
        })
    }

    /// What the rules say, each doubtful cause checked against a control that `session` runs.
    ///
    /// In a case that names a dialect, the first contradiction of each run is a finding too,
    /// unless a rule already says what is wrong with that call and `excused` does not accept that.
    pub fn findings(
        &self,
        session: &mut Session,
        excused: impl Fn(&Finding) -> bool,
    ) -> Result<Vec<Finding>> {
        let mut breaches = rules::judge(self.case, self.transcript, session.facts());
        let mut controls = Controls { session, done: Vec::new() };
        // A shared process only raises suspicions, whose causes can wait.
        for breach in breaches.iter_mut().filter(|_| !self.transcript.reused) {
            let run = &self.transcript.runs[breach.place.0];
            let Some(case) = control::case_for(breach, self.case, run) else { continue };
            control::settle(breach, run, controls.broken_by(&case)?);
            if let Some(case) = control::with_newline(breach, case) {
                control::settle_newline(breach, controls.broken_by(&case)?);
            }
        }
        let mut distinct = HashSet::new();
        breaches.retain(|breach| {
            distinct.insert((breach.rule, breach.function, breach.summary, breach.observed.clone()))
        });
        let mut findings: Vec<_> =
            breaches.into_iter().map(|breach| self.finding(breach)).collect();
        let mut contradicted: Vec<_> = self
            .places()
            .filter(|&place| self.case.dialect.is_some() && self.foresight(place).is_contradicted())
            .collect();
        contradicted.dedup_by_key(|place| place.0);
        for place in contradicted {
            if !findings
                .iter()
                .any(|finding| finding.place == place && finding.counts() && !excused(finding))
            {
                findings.extend(self.contradiction(place).map(|breach| self.finding(breach)));
            }
        }
        Ok(findings)
    }

    fn contradiction(&self, place: (usize, usize)) -> Option<Breach> {
        let it = self.transcript.runs[place.0][place.1].observed()?;
        let foreseen =
            Observed { seen: self.predictions[place.0][place.1].seen()?.clone(), ..it.clone() };
        let (one, other) = (&foreseen.seen, &it.seen);
        let (summary, text): (_, fn(&Observed) -> String) = match () {
            _ if (one.ending, one.status) != (other.ending, other.status) => {
                ("returns a value that the dialect does not predict", Observed::outcome)
            }
            _ if one.value != other.value => {
                ("gives an answer that the dialect does not predict", Observed::outcome)
            }
            _ if one.errno != other.errno => {
                ("leaves an errno that the dialect does not predict", Observed::errno_text)
            }
            _ => ("leaves pointers or descriptors that the dialect does not predict", |it| {
                format!(
                    "pointer {:?}, {}, flaws {}",
                    it.seen.pointer,
                    show::count(it.seen.held.into(), "descriptor"),
                    it.seen.flaws.bits()
                )
            }),
        };
        Some(Breach {
            rule: Rule::DialectPredicts,
            function: it.call.function,
            summary,
            expected: text(&foreseen),
            observed: text(it),
            line: None,
            place,
        })
    }

    fn finding(&self, breach: Breach) -> Finding {
        let events = &self.transcript.runs[breach.place.0][..=breach.place.1];
        let call = match &events[breach.place.1] {
            Event::Call(it) => it.call.to_string(),
            Event::Threads { plan, .. } | Event::Soak { plan, .. } => {
                plan.actions[0].call.to_string()
            }
            _ => events
                .iter()
                .rev()
                .find_map(Event::observed)
                .map(|it| it.call.to_string())
                .unwrap_or_default(),
        };
        Finding {
            rule: breach.rule.id(),
            function: breach.function.name(),
            case: self.case.name.clone(),
            verdict: breach.rule.verdict(),
            known: false,
            input: self.input(&breach, events),
            expected: breach.expected,
            observed: breach.observed,
            summary: breach.summary,
            call,
            rank: breach.rule,
            foresight: self.foresight(breach.place),
            place: breach.place,
        }
    }

    /// The parts of the world that the finding is about.
    fn input(&self, breach: &Breach, events: &[Event]) -> Vec<(&'static str, String)> {
        let last = events.last().and_then(Event::observed);
        let function = last.map_or(breach.function, |it| it.call.function);
        let (db, shape) = (function.db(), function.shape());
        let login = last_login(events);
        let by_uid = login.is_some_and(|login| matches!(login.loginuid, LoginUid::Is(_)));
        let mut input = Vec::new();
        match (&breach.line, self.case.file_after(db, events)) {
            _ if matches!(shape, Shape::Put | Shape::Sysconf)
                || (shape == Shape::Login && !by_uid) => {}
            (Some((content, line)), _) => input.push((db_name(db), describe_line(content, *line))),
            (_, File::Missing) => input.push((db_name(db), "(no such file)".into())),
            (_, File::Directory) => input.push((db_name(db), "(a directory)".into())),
            (_, File::Content(content)) if content.bytes.is_empty() => {
                input.push((db_name(db), "(empty)".into()))
            }
            (_, File::Content(content)) => input.push((db_name(db), describe_line(&content, 0))),
        }
        if matches!(shape, Shape::Login | Shape::Cuserid) {
            let login = login.filter(|login| **login != Login::default());
            input.extend(login.map(|login| ("login", login.to_string().trim().to_owned())));
        }
        let stream = stages(events).find_map(|stage| match *stage {
            Stage::Open { stream, source } if last.is_some_and(|it| it.call.stream == stream) => {
                Some(source)
            }
            _ => None,
        });
        if shape == Shape::Read && matches!(stream, Some(StreamSource::Pipe(_))) {
            input.push(("stream", "a pipe".into()));
        }
        input.extend(last.and_then(Observed::struck).map(|fault| ("fault", fault.describe())));
        input
    }
}

fn describe_line(content: &Content, line: usize) -> String {
    let (text, lines) = (content.text(line), content.lines().len());
    let notes = [
        (lines > 1).then(|| format!("line {} of {lines}", line + 1)),
        (text.len() > 64).then(|| format!("{} bytes", text.len())),
        content.is_unended(line).then(|| "no newline".into()),
    ];
    let notes: Vec<_> = notes.into_iter().flatten().collect();
    let text = show::clipped(text, 64);
    let text = if text.trim() == text && !text.is_empty() { text } else { format!("\"{text}\"") };
    if notes.is_empty() { text } else { format!("{text}      ({})", notes.join(", ")) }
}
