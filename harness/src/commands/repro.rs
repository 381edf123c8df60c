//! A standalone C program that shows one finding, for a bug report.

use crate::baseline::BaselineSource;
use crate::explain::{Cause, CauseRecord, FailingCase, Runner, reduce, reproduce};
use crate::generate;
use crate::model::case::Case;
use crate::model::error::{Error, Result};
use crate::model::function::Function;
use crate::model::rule::{Rule, Verdict};
use crate::model::show;
use crate::report::c;
use crate::run::session::Isolation;
use crate::run::target::Target;
use crate::suite::{ExplainedFinding, OpenTarget, Plan, SessionRunner, run_suite};

/// Which of a case's findings to show.
#[derive(Clone, Copy)]
pub struct Wanted {
    rule: Option<Rule>,
    function: Option<Function>,
}

impl Wanted {
    pub fn new(rule: Option<&str>, function: Option<&str>) -> Result<Self> {
        let unknown = |what: &str, name: &str| {
            Error::Usage(format!("unknown {what} `{}`", show::printable(name.as_bytes())))
        };
        let rule_named = |id| Rule::named(id).ok_or_else(|| unknown("rule", id));
        let function_named = |name| {
            let has_name =
                |function: &Function| [function.name(), function.entry_point()].contains(&name);
            Function::all().find(has_name).ok_or_else(|| unknown("function", name))
        };
        Ok(Self {
            rule: rule.map(rule_named).transpose()?,
            function: function.map(function_named).transpose()?,
        })
    }

    /// Whether the user has named a rule or a function.
    fn is_specific(self) -> bool {
        self.rule.is_some() || self.function.is_some()
    }

    /// A lawful difference is shown only if it is asked for.
    fn admits(self, finding: &ExplainedFinding) -> bool {
        self.rule.is_none_or(|rule| rule == finding.rule)
            && self.function.is_none_or(|function| function == finding.blamed)
            && finding.rule.verdict() != Verdict::Unsupported
            && (self.is_specific() || finding.rule.can_fail_run())
    }
}

/// The program for the case's worst finding on `target`, new ones first. If the target gets the
/// case right, the program instead fails on any libc that does otherwise.
pub fn for_case(case: &Case, target: &Target, wanted: Wanted) -> Result<String> {
    let mut target = OpenTarget::open(target)?;
    let case = generate::adapted_or_refused(case, &target.libc)?;
    let mut baseline = BaselineSource::Shipped.load(&target.libc)?;
    let plan = Plan { cases: vec![case.clone()], ..Plan::default() };
    let assessment = run_suite(&mut target, &mut baseline, plan, &|_, _| {})?.assessment;
    let OpenTarget { libc, mut pool } = target;

    let candidates = assessment.findings.iter().filter(|finding| wanted.admits(finding));
    let worst = candidates.min_by_key(|finding| {
        let impact = finding.found.finding.symptom().impact();
        (!finding.rule.can_fail_run(), finding.is_known(), impact.rank(), finding.cause)
    });
    let no_such_finding =
        || Error::Usage(format!("{} shows no such finding on {}", case.name, libc.label));
    match worst {
        Some(finding) => {
            let runner = &mut SessionRunner::new(pool.first(), libc.dialect);
            let blamed = &assessment.causes[finding.cause].record;
            let cause = reduced(runner, finding, blamed, wanted)?.ok_or_else(no_such_finding)?;
            Ok(cause.program(&libc))
        }
        None if wanted.is_specific() || libc.facts.module.is_some() => Err(no_such_finding()),
        None => {
            let runs = pool.first().run(&case, Isolation::Fresh)?.runs;
            let not_staged = || Error::Sandbox(format!("{} cannot be staged here", case.name));
            Ok(c::recording(&libc, &case, runs.last().ok_or_else(not_staged)?))
        }
    }
}

/// The cause of this very finding, with a witness made from it. `None` if it does not show again.
fn reduced(
    runner: &mut dyn Runner,
    finding: &ExplainedFinding,
    blamed: &CauseRecord,
    wanted: Wanted,
) -> Result<Option<Cause>> {
    let Some(failing) = reproduce(runner, &finding.found.failing_case())? else { return Ok(None) };
    let Some(reduced) = reduce(runner, failing)? else { return Ok(None) };
    let mut cause =
        Cause::new(CauseRecord::new(&reduced.witness, reduced.circumstances), reduced.witness);
    if wanted.function.is_none() {
        cause.record.seen_in = Function::all().collect();
        cause.try_streams(runner)?;
    }
    cause.record.functions = blamed.functions.clone();
    cause.record.functions.extend(cause.streamed.iter().map(FailingCase::function));
    Ok(Some(cause))
}
