//! An assertion in a program: its condition, and the message that is printed if it fails.

use super::syntax::expr::{Expr, any, call, exprs, not};
use super::syntax::helpers::MAKE_PRINTABLE;
use super::syntax::strings::{escape_percent, literal};
use super::writer::Writer;
use crate::model::show;

/// One way for a call to be right.
pub struct Alternative {
    pub condition: Expr,
    /// What the message says was expected.
    pub words: String,
}

impl Alternative {
    pub fn new(condition: impl Into<Expr>, words: impl Into<String>) -> Self {
        Self { condition: condition.into(), words: words.into() }
    }
}

/// Part of what the message says came instead: a format for printf, and its arguments.
pub struct Observation {
    pub format: String,
    pub arguments: Vec<Expr>,
}

pub fn observation(format: impl Into<String>, arguments: Vec<Expr>) -> Observation {
    Observation { format: format.into(), arguments }
}

/// What a program asserts.
pub struct Check {
    pub any_of: Vec<Alternative>,
    pub observed: Vec<Observation>,
}

impl Check {
    /// Returns a check with one way to be right.
    pub fn new(condition: impl Into<Expr>, words: impl Into<String>, seen: Observation) -> Self {
        Self { any_of: vec![Alternative::new(condition, words)], observed: vec![seen] }
    }

    pub fn condition(&self) -> Expr {
        any(self.any_of.iter().map(|alternative| alternative.condition.clone()))
    }

    /// Returns the call of printf that says what was expected and what came.
    fn message(&self) -> Expr {
        let mut expected: Vec<_> = self.any_of.iter().map(|way| way.words.as_str()).collect();
        expected.dedup();
        let mut format = escape_percent(format!("expected {}", expected.join(" or ")).as_bytes());
        let observed = show::joined(self.observed.iter().map(|part| &part.format), ", ");
        format.extend(format!(", got {observed}\n").bytes());
        let arguments = self.observed.iter().flat_map(|part| part.arguments.clone());
        call("printf", [literal(format)].into_iter().chain(arguments).collect())
    }
}

impl Writer<'_> {
    /// Ends the program with status 1 unless the check holds.
    pub fn assert(&mut self, check: &Check) {
        self.source.open("if", not(check.condition()));
        self.report_failure(check);
        self.source.close();
    }

    /// Ends the program, with a status that says whether the check holds.
    pub fn assert_and_end(&mut self, check: &Check) {
        let status = self.success_status();
        self.source.paragraph();
        self.source.when(check.condition(), format!("return {status}"));
        self.report_failure(check);
    }

    fn report_failure(&mut self, check: &Check) {
        self.print_failure(check);
        self.source.statement("return 1");
    }

    /// Prints what the check expected, and what came.
    pub fn print_failure(&mut self, check: &Check) {
        self.restore_stdout();
        self.hide_real_data();
        if self.source.has("got") && self.has_unprintable_data() {
            self.source.run(MAKE_PRINTABLE, exprs!["got"]);
        }
        self.source.statement(check.message());
    }

    /// Keeps what a module has given of its own data out of the next message.
    pub fn hide_real_data(&mut self) {
        if self.source.has("got") && self.subject.has_real_passwords() {
            self.source.comment("Any field of an answer may hold a part of a real password.");
            let texts = ["got", "first"].map(|name| self.source.has(name).then_some(name));
            for name in texts.into_iter().flatten() {
                self.source.when(format!("*{name}"), call("strcpy", exprs![name, literal("?")]));
            }
        }
    }

    /// Returns whether an answer could hold bytes that are not safe to print on a terminal.
    fn has_unprintable_data(&self) -> bool {
        let is_unprintable =
            |bytes: &[u8]| bytes.iter().any(|byte| *byte != b'\n' && !(b' '..=b'~').contains(byte));
        let login = &self.oracle.login;
        let utmp_names = login.utmp.iter().flatten().map(|(_, user)| user);
        let mut given = self.case.actions().filter_map(|action| action.call.entry.as_ref());
        self.case.contents().any(|content| is_unprintable(&content.bytes))
            || given.any(|entry| is_unprintable(&entry.line()))
            || utmp_names.chain(&login.logname).any(|name| is_unprintable(name))
    }
}
