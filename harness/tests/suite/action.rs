//! The GitHub Action: `scripts/action` run as a runner would run it, and actionlint on `action.yml`
//! and on the workflows in the manual.

use std::fs;
use std::path::Path;
use std::process::Command;

use rstest::rstest;

use crate::support::{
    Outcome, PROGRAM, Scratch, has_program, host_is_glibc, in_package, pwconform,
};

/// The name by which the workflows in the manual refer to the action.
const PLACEHOLDER: &str = "OWNER/pwconform@COMMIT";

/// A few cases in which the reference's musl dialect has a bug.
const BUGGY_CASES: &str = "syntax/no-final-newline";

fn read(path: impl AsRef<Path>) -> String {
    fs::read_to_string(path).unwrap()
}

fn action_yml() -> String {
    read(in_package("../action.yml"))
}

/// One job on a runner. Its scratch folder is the workspace too.
struct Job(Scratch);

impl Job {
    fn new() -> Self {
        let scratch = Scratch::new();
        scratch.write("summary", "");
        scratch.write("outputs", "");
        Self(scratch)
    }

    /// Returns the command for one step of `scripts/action`, taken from the checkout at `checkout`.
    fn step(&self, checkout: &Path, name: &str) -> Command {
        let mut command = Command::new("bash");
        command
            .arg(checkout.join("scripts/action"))
            .arg(name)
            .current_dir(self.0.path("."))
            .env("RUNNER_TEMP", self.0.path("temp"))
            .env("GITHUB_STEP_SUMMARY", self.0.path("summary"))
            .env("GITHUB_OUTPUT", self.0.path("outputs"));
        command
    }

    /// Runs the step `test`. Its variables are set as `action.yml` sets them from `inputs`, and by
    /// default it runs a few cases with the binary under test.
    fn test(&self, inputs: &[(&str, &str)]) -> Outcome {
        let defaults = [
            ("binary", PROGRAM),
            ("check-arguments", "--filter basics/miss"),
            ("fuzz-seconds", "600"),
            ("fuzz-arguments", "--seed 1\n--runs 200\n"),
        ];
        let mut command = self.step(&in_package(".."), "test");
        for line in action_yml().lines().map(str::trim).filter(|line| line.starts_with("INPUT_")) {
            let (variable, rest) = line.split_once(": ${{ inputs.").unwrap();
            let input = rest.strip_suffix(" }}").unwrap();
            let given = inputs.iter().chain(&defaults).find(|(name, _)| *name == input);
            command.env(variable, given.map_or("", |(_, value)| value));
        }
        Outcome::of(&mut command)
    }

    /// Writes a shell script that stands in for a program, and returns its path.
    fn mock(&self, name: &str, body: &str) -> String {
        let source = self.0.write("mock.sh", format!("#!/bin/sh\n{body}\n"));
        // Another process writes the script, so that no thread of this one has the file open for
        // writing when it is executed.
        Outcome::of(Command::new("install").args(["-D", &source, &self.0.path(name)])).exits(0);
        self.0.path(name)
    }

    /// Runs the step `build` with a mock of Cargo, in a job that has Rust settings of its own.
    fn build_with(&self, cargo: &str) -> Outcome {
        self.mock("tools/cargo", cargo);
        let path = format!("{}:{}", self.0.path("tools"), std::env::var("PATH").unwrap());
        let mut command = self.step(&in_package(".."), "build");
        Outcome::of(command.env("PATH", path).env("RUSTFLAGS", "-Cpanic=abort"))
    }

    fn summary(&self) -> String {
        read(self.0.path("summary"))
    }

    fn headings(&self) -> Vec<String> {
        let summary = self.summary();
        summary.lines().filter_map(|line| line.strip_prefix("### ")).map(String::from).collect()
    }

    /// The value that was last given to a step's output.
    fn output(&self, name: &str) -> Option<String> {
        let outputs = read(self.0.path("outputs"));
        let prefix = format!("{name}=");
        outputs.lines().rev().find_map(|line| line.strip_prefix(&prefix)).map(String::from)
    }
}

#[test]
fn a_correct_target_passes_check_and_fuzz() {
    let job = Job::new();
    job.test(&[("target", "reference")]).exits(0).prints("ok: nothing new");
    assert_eq!(job.headings(), ["pwconform check passed", "pwconform fuzz passed"]);
    assert!(job.summary().contains("\n    ok: nothing new"), "{}", job.summary());
    assert_eq!(job.output("findings"), None);
}

#[test]
fn a_new_cause_fails_the_check_until_it_is_in_the_baseline() {
    let filter = format!("--filter {BUGGY_CASES}");
    let job = Job::new();
    let without_baseline = format!("{filter} --no-baseline");
    job.test(&[("target", "reference:musl"), ("check-arguments", &without_baseline)]).exits(1);
    assert_eq!(job.headings(), ["pwconform check failed"]);
    assert!(job.summary().contains("last-line-kept/no-final-newline"), "{}", job.summary());

    let job = Job::new();
    let baseline = job.0.path("my libc.baseline");
    let save = ["--filter", BUGGY_CASES, "--save-baseline", &baseline];
    pwconform(["check", "--target", "reference:musl"].iter().chain(&save)).exits(0);
    job.test(&[
        ("target", "reference:musl"),
        ("check-arguments", &filter),
        ("baseline", "my libc.baseline"),
        ("fuzz-seconds", "0"),
    ])
    .exits(0);
    assert_eq!(job.headings(), ["pwconform check passed"]);
}

#[test]
fn what_only_fuzzing_finds_fails_the_step_and_is_offered_for_upload() {
    if !host_is_glibc() {
        return;
    }
    let job = Job::new();
    // The one case that is checked looks up no group.
    let target = job.0.with_fault("real(c); if (GR(c)) GR(c)->gr_gid++;");
    job.test(&[("target", &target), ("check-arguments", "--filter login/no-terminal")]).exits(1);
    assert_eq!(job.headings(), ["pwconform check passed", "pwconform fuzz failed"]);
    assert_ne!(fs::read_dir(job.output("findings").unwrap()).unwrap().count(), 0);
}

#[rstest]
#[case::library(&[("target", "preload:./absent.so")], "absent.so")]
#[case::baseline(&[("target", "reference"), ("baseline", "absent.baseline")], "absent.baseline")]
#[case::binary(&[("target", "reference"), ("binary", "./absent")], "./absent")]
#[case::no_target(&[], "the input 'target' is empty")]
#[case::seconds(&[("target", "reference"), ("fuzz-seconds", "soon")], "soon")]
fn the_summary_says_why_it_could_not_run(#[case] inputs: &[(&str, &str)], #[case] reason: &str) {
    let job = Job::new();
    job.test(inputs).exits(2);
    assert!(job.headings().last().unwrap().ends_with("could not run"), "{}", job.summary());
    assert!(job.summary().contains(reason), "{}", job.summary());
}

#[test]
fn a_long_output_is_cut_to_what_github_shows_and_keeps_its_end() {
    let job = Job::new();
    let binary = job.mock("verbose", "seq 300000");
    job.test(&[("target", "reference"), ("binary", &binary)]).exits(0);
    assert!(job.summary().len() < 1024 * 1024);
    assert_eq!(job.summary().matches("\n    300000\n").count(), 2);
}

#[test]
fn the_binary_that_is_built_is_the_one_that_is_cached_and_run() {
    let job = Job::new();
    Outcome::of(&mut job.step(&in_package(".."), "cache-key")).exits(0);
    let cargo =
        format!("test -z \"$RUSTFLAGS\" && install -D '{PROGRAM}' target/release/pwconform");
    job.build_with(&cargo).exits(0);
    assert!(Path::new(&job.output("path").unwrap()).is_file());
    job.test(&[("target", "reference"), ("binary", ""), ("fuzz-seconds", "0")]).exits(0);
}

#[test]
fn the_summary_shows_a_failed_build() {
    let job = Job::new();
    job.build_with("echo 'rustc is too old' >&2; exit 101").exits(2);
    assert_eq!(job.headings(), ["pwconform could not be built"]);
    assert!(job.summary().contains("rustc is too old"));
}

#[test]
fn the_cache_key_changes_with_the_sources_and_not_with_the_manual() {
    let job = Job::new();
    let checkout = Scratch::new();
    for folder in ["corpus", "docs", "harness", "impl", "scripts"] {
        fs::create_dir(checkout.path(folder)).unwrap();
    }
    checkout.write("scripts/action", read(in_package("../scripts/action")));
    checkout.write("Cargo.toml", "");
    checkout.write("Cargo.lock", "");
    let key = || {
        Outcome::of(&mut job.step(Path::new(&checkout.path(".")), "cache-key")).exits(0);
        job.output("key").unwrap()
    };
    for source in ["Cargo.lock", "corpus/new.case", "harness/build.rs", "impl/lib.rs"] {
        let before = key();
        checkout.write(source, "changed");
        assert_ne!(key(), before, "{source}");
    }
    let before = key();
    checkout.write("docs/page.md", "changed");
    assert_eq!(key(), before);
}

/// Lints `workflow` in a repository that has the action at its root. actionlint reads the inputs
/// only of an action that is local, so the placeholder is replaced.
fn actionlint(workflow: &str) -> Outcome {
    let repository = Scratch::new();
    fs::create_dir(repository.path(".git")).unwrap();
    fs::create_dir_all(repository.path(".github/workflows")).unwrap();
    repository.write("action.yml", action_yml());
    repository.write(".github/workflows/test.yml", workflow.replace(PLACEHOLDER, "./"));
    Outcome::of(Command::new("actionlint").current_dir(repository.path(".")))
}

#[rstest]
fn actionlint_accepts_the_workflow_in(
    #[values("test-your-libc.md", "test-your-nss-module.md")] page: &str,
) {
    let page = read(in_package("../docs").join(page));
    let (_, rest) = page.split_once("```yaml\n").unwrap();
    let (workflow, _) = rest.split_once("```").unwrap();
    // Variables such as TARGET would reach `make`, and pull requests from forks get no `vars`.
    assert!(!workflow.contains("env:") && !workflow.contains("vars."), "{workflow}");
    if has_program("actionlint") {
        actionlint(workflow).exits(0);
        actionlint(&workflow.replace("target:", "libc:"))
            .exits(1)
            .prints("input \"libc\" is not defined")
            .prints("missing input \"target\"");
    }
}

/// actionlint does not read an action's steps, so this makes a workflow of its inputs and steps.
fn action_as_workflow() -> String {
    let action = action_yml();
    let (_, rest) = action.split_once("\ninputs:\n").unwrap();
    let (inputs, steps) = rest.split_once("runs:\n  using: composite\n").unwrap();
    let inputs = inputs.replace("    description:", "    type: string\n    description:");
    let indent = |text: &str| text.lines().map(|line| format!("    {line}\n")).collect::<String>();
    format!(
        "on:\n  workflow_call:\n    inputs:\n{}jobs:\n  action:\n      runs-on: ubuntu-24.04\n{}",
        indent(&inputs),
        indent(steps)
    )
}

#[test]
fn actionlint_accepts_the_steps_of_the_action() {
    if has_program("actionlint") {
        let workflow = action_as_workflow();
        actionlint(&workflow).exits(0);
        actionlint(&workflow.replace("inputs.baseline", "inputs.misspelt"))
            .exits(1)
            .prints("\"misspelt\" is not defined");
    }
}
