//! The commands and their flags. The doc comments of variants and fields are the text of `--help`.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{ArgGroup, Args, Parser, Subcommand, ValueEnum};

use crate::baseline::BaselineSource;
use crate::generate::Profile;
use crate::model::error::Result;
use crate::model::policy::Policy;
use crate::model::rule::Verdict;
use crate::run::target::Target;

const AFTER_HELP: &str = "\
Targets:
  host (default)   the libc that this program is linked to
  reference        pwgrp; reference:glibc and reference:musl are its dialects
  preload:LIB.so   the host libc with that library preloaded
  cc:COMMAND       the C probe, built with that compiler command
  exec:COMMAND     a probe already built, with any runner in front
  rootfs:DIR       the libc of an unpacked image, through its own loader
  nss:LIB.so passwd=PATH group=PATH [feed=\"COMMAND\"]
                   an NSS module, with each case's files at those paths
  nss:LIB.so own-data [passwd-key=KEY]... [group-key=KEY]...
                   an NSS module, on whatever data it has
  nss:... [daemon=\"COMMAND\"] [file=PATH=SOURCE]...
                   either form, with its daemon and copies of files in the sandbox
  musl, dietlibc, nss-wrapper   those libraries, where installed

Examples:
  pwconform check
  pwconform check --target 'cc:./my-libc/bin/cc -static' --format junit
  pwconform check --target 'nss:./libnss_mine.so.2 passwd=/var/lib/mine/passwd'
  pwconform explain last-line-kept/no-final-newline --target musl
  pwconform fuzz --target musl --time 60
  pwconform diff --target host --target musl --passwd ./passwd
  pwconform run --scenario large-group -- ./my-program

Exit status: 0 nothing new, 1 findings, 2 could not run.";

/// Tests a C library's user, group and login functions on files that it controls.
#[derive(Parser)]
#[command(name = "pwconform", version, after_help = AFTER_HELP)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run the conformance suite
    #[command(
        after_help = "Examples:\n  pwconform check --target musl\n  pwconform check --filter login/ --no-baseline\n  \
        pwconform check --target preload:./libmine.so --save-baseline mine.baseline\n  pwconform check findings/*.case"
    )]
    Check(CheckArguments),
    /// Test only whether causes of a baseline are fixed: exit 0 if all are, 1 if any remains
    #[command(
        after_help = "Examples:\n  pwconform recheck last-line-kept/no-final-newline --baseline mine.baseline --target cc:./my-cc\n  \
        pwconform recheck --baseline mine.baseline --target preload:./libmine.so"
    )]
    Recheck(RecheckArguments),
    /// Show one cause in full, or write it as a bug report; or explain a rule
    #[command(
        after_help = "Examples:\n  pwconform explain last-line-kept/no-final-newline --target musl\n  \
        pwconform explain miss-keeps-errno/errno-0 --format markdown > report.md\n  pwconform explain key-matches"
    )]
    Explain(ExplainArguments),
    /// Run generated cases, and save what is new as case files
    #[command(
        after_help = "Examples:\n  pwconform fuzz --target musl --time 600\n  pwconform fuzz --seed 7 --runs 100000\n  \
        pwconform fuzz --artifact fuzz/artifacts/passwd/crash-1234"
    )]
    Fuzz(FuzzArguments),
    /// Print a standalone C program that shows a case's worst finding
    #[command(
        after_help = "Example:\n  pwconform repro syntax/no-final-newline --target musl > repro.c"
    )]
    Repro {
        /// A case file, or the name of a built-in case
        case: PathBuf,
        #[command(flatten)]
        target: TargetArguments,
        /// Show a finding of this rule
        #[arg(long, value_name = "ID")]
        rule: Option<String>,
        /// Show a finding in this function
        #[arg(long, value_name = "NAME")]
        function: Option<String>,
    },
    /// Say where libcs read your passwd and group files differently
    #[command(
        after_help = "With no file it reads this machine's own.\n\nExamples:\n  pwconform diff\n  pwconform diff --target host --target musl --passwd ./passwd --group ./group"
    )]
    Diff {
        /// A libc to read the files with; the reference always reads them too [default: those at hand]
        #[arg(long, value_name = "T")]
        target: Vec<String>,
        /// A passwd file, of at most 64 MiB; - is standard input
        #[arg(long, value_name = "FILE")]
        passwd: Option<PathBuf>,
        /// A group file, of at most 64 MiB; - is standard input
        #[arg(long, value_name = "FILE")]
        group: Option<PathBuf>,
        /// Exit 1 on notes too, and if a line was not checked in full
        #[arg(long)]
        strict: bool,
        /// The form of the output
        #[arg(long, default_value = "text")]
        format: TextOrJson,
    },
    /// Write the matrix of behaviours and libcs as one HTML page
    #[command(
        after_help = "Example:\n  pwconform report --target host --target musl --target reference --out matrix"
    )]
    Report {
        /// A libc to give a column
        #[arg(long, value_name = "T", required = true, num_args = 1..)]
        target: Vec<String>,
        /// The folder to write index.html in
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
    },
    /// Run your own program against an awkward database
    #[command(
        after_help = "Examples:\n  pwconform run --list\n  pwconform run --scenario all --same-output -- ./my-program\n  pwconform run --scenario large-group -- id ada\n  \
            pwconform run --passwd ./passwd --group ./group -- ./my-program",
        group = ArgGroup::new("databases").required(true).multiple(true).args(["scenario", "passwd", "group", "list"]),
    )]
    Run {
        /// A named scenario, or `all` for each in turn; --list shows them
        #[arg(long, value_name = "NAME", conflicts_with_all = ["passwd", "group"])]
        scenario: Option<String>,
        /// Your own passwd file
        #[arg(long, value_name = "FILE")]
        passwd: Option<PathBuf>,
        /// Your own group file
        #[arg(long, value_name = "FILE")]
        group: Option<PathBuf>,
        /// With `all`: fail where your name, ids and groups are as usual, but the output is not
        #[arg(long)]
        same_output: bool,
        /// List the scenarios
        #[arg(long, exclusive = true)]
        list: bool,
        /// The program and its arguments; its exit status is passed on
        #[arg(last = true, required_unless_present = "list", value_name = "PROGRAM")]
        program: Vec<OsString>,
    },
    /// Print every call of a case with what it gave, and where the dialect predicts otherwise
    #[command(after_help = "Example:\n  pwconform trace shipped/glibc-18991 --target dietlibc")]
    Trace {
        /// Case files, or the names of built-in cases
        #[arg(value_name = "CASE", required = true)]
        cases: Vec<PathBuf>,
        #[command(flatten)]
        target: TargetArguments,
    },
    /// List every rule with its source
    #[command(after_help = "Example:\n  pwconform rules --format json")]
    Rules {
        /// The form of the output
        #[arg(long, default_value = "text")]
        format: TextOrJson,
    },
    /// Print the C probe, to build elsewhere
    #[command(
        after_help = "Example:\n  pwconform probe-source > probe.c\n  s390x-linux-gnu-gcc -static -pthread -o probe probe.c\n  \
        pwconform check --target 'exec:qemu-s390x ./probe'"
    )]
    ProbeSource,
    /// For `cargo bench --bench fuzz`
    #[command(hide = true)]
    BenchFuzz,
}

#[derive(Args)]
pub struct CheckArguments {
    #[command(flatten)]
    pub target: TargetArguments,
    /// Run only the cases whose name holds this text
    #[arg(long, value_name = "TEXT")]
    pub filter: Option<String>,
    #[command(flatten)]
    pub baseline: BaselineArguments,
    #[command(flatten)]
    pub policy: PolicyArguments,
    /// Accept what this run finds: write or update this baseline, and exit 0
    #[arg(long, value_name = "FILE")]
    pub save_baseline: Option<PathBuf>,
    /// The form of the output
    #[arg(long, default_value = "text")]
    pub format: CheckFormat,
    /// Show every cause and lawful difference in full
    #[arg(long)]
    pub verbose: bool,
    /// Stop after this long if something new has been found by then; 0 is never [default: 50,
    /// or more on a busy machine]. With --allow or
    /// --fail-on violation, a check never stops early
    #[arg(long, value_name = "SECONDS", conflicts_with = "save_baseline")]
    pub time: Option<u32>,
    /// Case files, or built-in cases by name, to run instead of the whole suite
    #[arg(value_name = "CASE_FILE")]
    pub case_files: Vec<PathBuf>,
}

#[derive(Args)]
pub struct RecheckArguments {
    /// The ids of the causes [default: all that the baseline has]
    #[arg(value_name = "ID")]
    pub ids: Vec<String>,
    /// The baseline that has the causes
    #[arg(long, value_name = "FILE")]
    pub baseline: PathBuf,
    #[command(flatten)]
    pub target: TargetArguments,
}

#[derive(Args)]
pub struct ExplainArguments {
    /// A cause's id, as `check` and `fuzz` print it, or a rule's name
    pub id: String,
    #[command(flatten)]
    pub target: TargetArguments,
    #[command(flatten)]
    pub baseline: BaselineArguments,
    /// Look for the cause only in the cases whose name holds this text
    #[arg(long, value_name = "TEXT")]
    pub filter: Option<String>,
    /// The form of the output; markdown is a bug report
    #[arg(long, default_value = "text")]
    pub format: TextOrMarkdown,
    /// Case files to look for it in, instead of the built-in cases and ./findings
    #[arg(value_name = "CASE_FILE")]
    pub case_files: Vec<PathBuf>,
}

#[derive(Args)]
pub struct TargetArguments {
    /// The libc to test; `pwconform --help` lists the forms
    #[arg(long, value_name = "T", default_value = "host")]
    target: String,
    /// Judge `all` functions, or those in a list with commas [default: those of your library if it
    /// is linked in, else all]
    #[arg(long, value_name = "all|LIST")]
    functions: Option<String>,
}

impl TargetArguments {
    pub fn parse(&self) -> Result<Target> {
        let mut target: Target = self.target.parse()?;
        if let Some(list) = &self.functions {
            target.selection = list.parse()?;
        }
        Ok(target)
    }
}

#[derive(Args)]
pub struct PolicyArguments {
    /// The mildest verdict that fails the run; what is milder is counted as allowed
    #[arg(long, value_name = "VERDICT", default_value = "hazard")]
    fail_on: FailOn,
    /// Count this rule's findings as allowed; repeat the flag, or list rules with commas
    #[arg(long, value_name = "RULE", value_delimiter = ',')]
    allow: Vec<String>,
}

impl PolicyArguments {
    pub fn parse(&self) -> Result<Policy> {
        let fail_on = match self.fail_on {
            FailOn::Violation => Verdict::Violation,
            FailOn::Hazard => Verdict::Hazard,
        };
        Policy::new(fail_on, &self.allow)
    }
}

/// The values of `--fail-on`.
#[derive(Clone, Copy, ValueEnum)]
enum FailOn {
    Violation,
    Hazard,
}

#[derive(Args)]
pub struct BaselineArguments {
    /// Accept the causes in this file, instead of those that ship for the libc
    #[arg(long, value_name = "FILE", conflicts_with = "no_baseline")]
    baseline: Option<PathBuf>,
    /// Accept no finding
    #[arg(long)]
    no_baseline: bool,
}

impl BaselineArguments {
    pub fn source(&self) -> BaselineSource {
        match &self.baseline {
            Some(path) => BaselineSource::File(path.clone()),
            None if self.no_baseline => BaselineSource::None,
            None => BaselineSource::Shipped,
        }
    }
}

#[derive(Args)]
pub struct FuzzArguments {
    #[command(flatten)]
    pub target: TargetArguments,
    /// The dialect that must predict the target [default: found by asking the target]
    #[arg(long, value_name = "NAME", value_parser = ["posix", "glibc", "musl", "none"])]
    pub dialect: Option<String>,
    /// Stop after this long [default: 60, unless --runs is given]
    #[arg(long, value_name = "SECONDS", value_parser = clap::value_parser!(u32).range(1..))]
    pub time: Option<u32>,
    /// Stop after this many cases
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    pub runs: Option<u64>,
    /// The same seed gives the same cases [default: from the clock]
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
    /// How many workers [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub jobs: Option<u16>,
    /// Where findings are saved
    #[arg(long, value_name = "DIR", default_value = "findings")]
    pub out: PathBuf,
    #[command(flatten)]
    pub baseline: BaselineArguments,
    #[command(flatten)]
    pub policy: PolicyArguments,
    /// Add what this run finds to this baseline, and exit 0
    #[arg(long, value_name = "FILE")]
    pub save_baseline: Option<PathBuf>,
    /// Instead of fuzzing, turn this libFuzzer artifact into a case file
    #[arg(long, value_name = "FILE", conflicts_with_all = ["time", "runs", "seed"])]
    pub artifact: Option<PathBuf>,
    /// The cargo-fuzz target that made the artifact [default: the name of its folder]
    #[arg(long, value_name = "NAME", requires = "artifact")]
    pub profile: Option<Profile>,
}

/// The values of `--format` for `check`.
#[derive(Clone, Copy, ValueEnum)]
pub enum CheckFormat {
    Text,
    Json,
    Junit,
    Tap,
}

/// The values of `--format` for `diff` and `rules`.
#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum TextOrJson {
    Text,
    Json,
}

/// The values of `--format` for `explain`.
#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum TextOrMarkdown {
    Text,
    Markdown,
}
