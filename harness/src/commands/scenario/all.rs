//! `pwconform run --scenario all`: runs the program in each scenario, and prints a table.

use std::ffi::OsString;
use std::os::unix::process::ExitStatusExt;

use super::capture::{Capture, Difference, Program};
use super::catalog::{CONTROL, Identity, SCENARIOS, Scenario};
use super::one::mechanism;
use crate::commands::output::print;
use crate::model::error::{Context, Error, Result};
use crate::model::show;
use crate::run::sandbox::Mechanism;
use crate::run::target::find_program;

const CANNOT_READ: &str = "cannot read the program's output";

/// What the output of the other scenarios is compared with.
enum Control {
    /// The program fails in the control, or has not been run in it yet.
    Fails,
    /// Two runs of the control differ in this way.
    Varies(Difference),
    Steady(Capture),
}

/// The rows so far.
struct Table<'a> {
    program: Program<'a>,
    /// Whether a difference in the output is a failure.
    needs_same_output: bool,
    control: Control,
    tried: usize,
    failed: usize,
    compared: usize,
    differing: usize,
}

/// Runs the program in every scenario. Returns the exit status: 1 if it fails in any.
pub fn run_all(command: &[OsString], needs_same_output: bool) -> Result<u8> {
    let program = command.first().map(|word| word.to_string_lossy()).unwrap_or_default();
    if find_program(&program)
        .is_none_or(|path| rustix::fs::access(path, rustix::fs::Access::EXEC_OK).is_err())
    {
        return Err(Error::Usage(format!(
            "cannot run {}: there is no such program",
            show::printable(program.as_bytes())
        )));
    }
    let mut table = Table {
        program: Program::new(command)?,
        needs_same_output,
        control: Control::Fails,
        tried: 0,
        failed: 0,
        compared: 0,
        differing: 0,
    };
    for scenario in SCENARIOS {
        let result = match mechanism(scenario.staging().change)? {
            Ok(mechanism) => table.run(scenario, mechanism)?,
            Err(why) => format!("not run: {why}"),
        };
        print(&format!("{:26} {result}\n", scenario.name))?;
    }
    print(&format!("\n{}\n", table.summary()))?;
    Ok((table.failed > 0).into())
}

impl Table<'_> {
    /// Runs one scenario, which `mechanism` stages, and gives the rest of its row.
    fn run(&mut self, scenario: &Scenario, mechanism: Mechanism) -> Result<String> {
        self.tried += 1;
        let mut run = self.program.run(scenario.name, None)?;
        if scenario.name == CONTROL && run.status.success() {
            let second = self.program.run(CONTROL, None)?;
            if second.status.success() {
                let difference = second.difference_from(&run).context(CANNOT_READ)?;
                self.control = difference.map_or(Control::Steady(run), Control::Varies);
                return Ok("ok".into());
            }
            run = second;
        }
        let result = if run.status.success() {
            let Some(difference) = self.compare(scenario, mechanism, &run)? else {
                return Ok("ok".into());
            };
            self.differing += 1;
            self.failed += usize::from(self.needs_same_output);
            format!("{} {difference}", if self.needs_same_output { "FAILED," } else { "ok, but" })
        } else {
            self.failed += 1;
            let ending = match run.status.code() {
                Some(code) => format!("exit {code}"),
                None => format!("signal {}", show::signal(run.status.signal().unwrap_or(0))),
            };
            format!("FAILED, {ending}  {}", run.last_words().context(CANNOT_READ)?)
        };
        Ok(format!("{}\n{:26} A correct program {}", result.trim_end(), "", scenario.correct))
    }

    /// How the output of `run` differs from the control's, if it should be the same and is not.
    fn compare(
        &mut self,
        scenario: &Scenario,
        mechanism: Mechanism,
        run: &Capture,
    ) -> Result<Option<Difference>> {
        let (Control::Steady(control), Identity::Ordinary) = (&self.control, scenario.identity)
        else {
            return Ok(None);
        };
        let mut difference = run.difference_from(control).context(CANNOT_READ)?;
        // The scenario is blamed only if the control, run again in the same sandbox, still differs.
        // The output may hold the time, and a namespace changes the ids of other users and groups.
        if difference.is_some() {
            let forced = Some(mechanism).filter(|_| Mechanism::choose().ok() != Some(mechanism));
            let again = self.program.run(CONTROL, forced)?;
            if forced.is_none()
                && let Some(variation) = again.difference_from(control).context(CANNOT_READ)?
            {
                self.control = Control::Varies(variation);
                return Ok(None);
            }
            difference = run.difference_from(&again).context(CANNOT_READ)?;
        }
        self.compared += 1;
        Ok(difference)
    }

    /// The lines that follow the table.
    fn summary(&self) -> String {
        let Self { tried, failed, compared, differing, .. } = *self;
        let verdict = match failed {
            0 => format!("ok: the program succeeds in all {tried} scenarios"),
            _ => format!("FAILED: in {failed} of {tried} scenarios"),
        };
        let should = "scenarios that leave your name, ids and groups as they are";
        match &self.control {
            Control::Fails => {
                "FAILED: the program fails on the ordinary database too, so the other \
                rows say little"
                    .into()
            }
            Control::Varies(variation) => format!(
                "The output varies from run to run, so it was not compared{}.\nOn another run of \
                 `{CONTROL}`, {variation}.\n{verdict}",
                if compared > 0 { " in the later scenarios" } else { "" },
            ),
            Control::Steady(_) if differing == 0 => {
                format!("The output is the same in {compared} {should}.\n{verdict}")
            }
            Control::Steady(_) => format!(
                "The output differs in {differing} of {compared} {should}.{}\n{verdict}",
                if self.needs_same_output { "" } else { "\n--same-output makes that a failure." },
            ),
        }
    }
}
