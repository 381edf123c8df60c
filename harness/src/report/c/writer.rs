//! The state of a program that is being written, and its beginning and end.

use super::subject::{Subject, needs_interception, subject_of};
use super::syntax::comment::opening_comment;
use super::syntax::expr::{Expr, exprs};
use super::syntax::helpers::{CONTINUE_IN_CHILD, INTERCEPT_SYSTEM_CALLS};
use super::syntax::source::Source;
use crate::judge::expectation::Oracle;
use crate::model::case::{Case, Login, Step};
use crate::model::function::{Function, Shape};
use crate::model::libc::Libc;
use crate::model::symptom::{BrokenRule, FailureKind, Symptom};

/// The exit status that stands for success when the finding is that the libc calls exit.
const UNLIKELY_STATUS: u8 = 42;

/// How long calls may take before they count as a hang.
const HANG_SECONDS: u32 = 5;

/// Writes one program. The other files of this module add methods to it.
pub struct Writer<'a> {
    pub source: Source,
    pub libc: &'a Libc,
    pub subject: Box<dyn Subject + 'a>,
    pub case: &'a Case,
    /// What the program looks for. It decides how arguments are laid out and watched.
    pub symptom: Symptom,
    /// Knows what the statements so far have staged, and which outcomes are right after them.
    pub oracle: Oracle<'a>,
    /// Whether each of the two streams has been opened.
    pub is_stream_open: [bool; 2],
    /// Whether the program has started a session of its own, for a login.
    pub has_session: bool,
    /// The function of the last call, if its static result is kept for an aliased key.
    pub key_source: Option<Function>,
    /// How many times over a stream holds its file.
    pub stream_copies: usize,
}

impl<'a> Writer<'a> {
    /// Starts a program, and its `main`.
    pub fn new(libc: &'a Libc, case: &'a Case, broken: BrokenRule) -> Self {
        let mut source = Source::default();
        source.begin_function("", "int ", "main", exprs!["void"]);
        Self {
            source,
            libc,
            subject: subject_of(libc, case),
            case,
            symptom: broken.symptom,
            oracle: Oracle::new(&libc.facts, case, broken),
            is_stream_open: [false; 2],
            has_session: false,
            key_source: None,
            stream_copies: 1,
        }
    }

    /// Returns the status with which `main` says that all was right.
    pub fn success_status(&mut self) -> &'static str {
        if self.symptom.kind != FailureKind::Exit {
            return "0";
        }
        let why = "An exit status that the libc is unlikely to use by itself.";
        self.source.constant("ALL_RIGHT", UNLIKELY_STATUS, why)
    }

    pub fn return_success(&mut self) {
        let status = self.success_status();
        self.source.statement(format!("return {status}"));
    }

    /// Writes the statements that `main` starts with.
    pub fn set_up(&mut self, may_crash_or_hang: bool) {
        let asks_login = self.case.steps.iter().any(asks_for_login);
        if may_crash_or_hang || asks_login {
            if !may_crash_or_hang {
                self.source.comment("Only a child process is sure to be able to start a session.");
            }
            let status = match self.symptom.kind {
                FailureKind::Exit => self.success_status(),
                _ => "EXIT_SUCCESS",
            };
            self.source.run(CONTINUE_IN_CHILD, exprs![status]);
        }
        if may_crash_or_hang {
            let why = "A call that takes longer than this counts as a hang.";
            let seconds = self.source.constant("HANG_SECONDS", HANG_SECONDS, why);
            self.source.statement(format!("alarm({seconds})"));
        }
        self.register_exit_handler();
        self.load_services();
        self.subject.set_up(&mut self.source);
        if needs_interception(self.case) {
            self.source.run(INTERCEPT_SYSTEM_CALLS, Vec::new());
        }
        // The login of whoever runs the program must not show through.
        let mut before_asking = self.case.steps.iter().take_while(|step| !asks_for_login(step));
        if asks_login && before_asking.all(|step| step.login().is_none()) {
            self.stage_login(&Login::default());
        }
        self.source.paragraph();
    }

    /// Ends `main`, and returns the whole program. Its opening comment starts with `about`.
    pub fn finish(mut self, about: &str) -> String {
        self.source.end_function();
        let cannot_run = match self.source.requirements() {
            [] => "if it cannot set up".into(),
            requirements => format!("if it cannot set up. It needs {}", requirements.join(" and ")),
        };
        let statuses = format!("Exits 0 if the outcome is right, 1 if not, and 2 {cannot_run}.");
        let recipe = &self.libc.recipe;
        let threads = if self.source.uses_threads() { " -pthread" } else { "" };
        let command =
            format!("{}{threads} && {}{}", recipe.compile, self.subject.run_prefix(), recipe.run);
        opening_comment(&[about, &statuses], &command) + &self.source.finish()
    }
}

/// Returns whether the step calls getlogin or getlogin_r.
pub fn asks_for_login(step: &Step) -> bool {
    step.actions().iter().any(|action| action.call.function.shape() == Shape::Login)
}
