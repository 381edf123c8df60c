//! A standalone C program that shows one finding, for a bug report.

use crate::explain::{
    Block, Cause, Choice, FailingCase, Lab, Match, Ruling, Subject, reduce, survey,
};
use crate::generate::{self, corpus};
use crate::model::case::Case;
use crate::model::error::{Error, Result};
use crate::model::function::Function;
use crate::model::rule::{Rule, Verdict};
use crate::model::show;
use crate::report::c;
use crate::run::session::Isolation;
use crate::run::target::Target;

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
                .map(|name| {
                    Function::all()
                        .find(|it| [it.name(), it.entry_point()].contains(&name))
                        .ok_or_else(|| unknown("function", name))
                })
                .transpose()?,
        })
    }

    fn admits(self, it: &Ruling) -> bool {
        self.rule.is_none_or(|rule| rule == it.rule)
            && self.function.is_none_or(|function| function == it.blamed)
    }
}

/// The program for the case's worst finding on `target`, new ones first. If the target gets the
/// case right, the program instead fails on any libc that does otherwise.
pub fn for_case(case: &Case, target: &Target, wanted: Wanted) -> Result<String> {
    held_to(&Choice::Shipped, case, target, wanted)
}

fn held_to(baseline: &Choice, case: &Case, target: &Target, wanted: Wanted) -> Result<String> {
    let Subject { libc, mut pool } = Subject::open(target)?;
    let case = &generate::fitted_or_refused(case, &libc)?;
    let mut known = baseline.read()?(&libc)?;
    known.verify_for_some(&mut pool, libc.dialect, corpus::named(&case.name).is_ok())?;
    let survey = survey(&mut pool, libc.dialect, std::slice::from_ref(case))?;
    let standing = known.standing(&survey);
    let judged = known.judge(&mut pool, libc.dialect, survey.suspects, standing, false)?;
    let asked = wanted.rule.is_some() || wanted.function.is_some();
    let is_relevant = |it: &&Ruling| {
        it.suspect.name() == case.name
            && wanted.admits(it)
            && it.rule.verdict() != Verdict::Unsupported
            && (asked || it.rule.counts())
    };
    let worst = judged
        .rulings
        .iter()
        .filter(is_relevant)
        .min_by_key(|it| (judged.causes[it.cause].known, it.rule));
    let none = || Error::Usage(format!("{} shows no such finding on {}", case.name, libc.label));
    match worst {
        Some(it) => {
            let mut lab = Lab::new(pool.first(), libc.dialect);
            let trial = lab.confirm(&it.suspect.trial())?.ok_or_else(none)?;
            let (witness, needs) = reduce(&mut lab, trial, Match::Exact)?;
            let of = &judged.causes[it.cause].block;
            let mut cause = Cause::new(Block::new(&witness, Some(needs)), false, witness);
            if wanted.function.is_none() {
                cause.block.seen_in = Function::all().collect();
                cause.try_streams(&mut lab)?;
            }
            cause.block.functions = of.functions.clone();
            cause.block.functions.extend(cause.streamed.iter().map(FailingCase::function));
            Ok(cause.program(&libc))
        }
        // A baseline can decide which rule and function a finding goes under.
        None if asked && known.name.is_some() => held_to(&Choice::None, case, target, wanted),
        None if asked || libc.facts.module.is_some() => Err(none()),
        None => {
            let runs = pool.first().run(case, Isolation::Fresh)?.runs;
            let run = runs
                .last()
                .ok_or_else(|| Error::Sandbox(format!("{} cannot be staged here", case.name)))?;
            Ok(c::recording(&libc, case, run))
        }
    }
}
