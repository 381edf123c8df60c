//! A C file under construction, written one statement at a time.

use std::collections::BTreeSet;
use std::fmt::Display;

use super::expr::{Expr, call, call_helper, exprs};
use super::helpers::{FAIL_SETUP, Helper};
use super::layout::Layout;
use super::strings::{literal, text};

const INDENT: usize = 4;

/// The headers that a program includes unless it lists its own, and that any helper may use.
const COMMON_HEADERS: [&str; 5] = ["errno.h", "stdio.h", "stdlib.h", "string.h", "unistd.h"];

/// A function that is being written.
#[derive(Default)]
struct Body {
    lines: Vec<String>,
    /// The names that each open block has declared, the outermost first.
    scopes: Vec<BTreeSet<String>>,
    /// Whether the next statement starts a paragraph.
    wants_blank_line: bool,
}

/// A C file. It keeps track of the names in scope, and of the helpers and headers that are needed.
#[derive(Default)]
pub struct Source {
    ignored_warnings: BTreeSet<&'static str>,
    headers: BTreeSet<&'static str>,
    /// Whether `headers` has all that the program's own code needs.
    lists_own_headers: bool,
    macros: Vec<String>,
    /// Each helper stands after those that it calls.
    helpers: Vec<Helper>,
    requirements: Vec<&'static str>,
    variables: Vec<String>,
    functions: Vec<String>,
    /// The names of those macros, variables and functions.
    file_scope: BTreeSet<String>,
    body: Body,
    /// The functions that were set aside to write another one.
    suspended: Vec<Body>,
}

/// Things at file scope.
impl Source {
    /// Starts a file whose own code needs no headers but these, and those that it includes later.
    pub fn with_only_the_headers(headers: &[&'static str]) -> Self {
        Self {
            headers: headers.iter().copied().collect(),
            lists_own_headers: true,
            ..Self::default()
        }
    }

    pub fn include(&mut self, header: &'static str) {
        self.headers.insert(header);
    }

    /// Turns off a warning, which is named without its `-W`.
    pub fn ignore_warning(&mut self, warning: &'static str) {
        self.ignored_warnings.insert(warning);
    }

    /// Notes something that the program needs of the machine.
    pub fn require(&mut self, requirement: &'static str) {
        if !self.requirements.contains(&requirement) {
            self.requirements.push(requirement);
        }
    }

    /// Adds a helper, with all that it needs.
    pub fn add_helper(&mut self, helper: Helper) {
        if self.helpers.iter().any(|added| added.name == helper.name) {
            return;
        }
        for &callee in helper.calls {
            self.add_helper(callee);
        }
        self.headers.extend(helper.headers);
        if let Some(requirement) = helper.requirement {
            self.require(requirement);
        }
        self.helpers.push(helper);
    }

    /// Adds lines for the preprocessor, ahead of all code.
    pub fn directive(&mut self, lines: String) {
        self.macros.push(lines);
    }

    /// Defines a constant with a comment, unless it is defined already. Returns its name.
    pub fn constant(&mut self, name: &'static str, value: impl Display, why: &str) -> &'static str {
        if self.file_scope.insert(name.into()) {
            self.directive(format!("#define {name} {value} /* {why} */"));
        }
        name
    }

    /// Declares a static variable at file scope, unless it is declared already.
    pub fn global(&mut self, name: &str, declaration: impl Display) {
        if self.file_scope.insert(name.into()) {
            self.variables.push(format!("static {declaration};"));
        }
    }

    /// Returns the first name that is `stem` and a number, and is not taken.
    pub fn fresh_name(&self, stem: &str) -> String {
        let mut names = (1..).map(|number| format!("{stem}{number}"));
        names.find(|name| !self.has(name)).unwrap_or_default()
    }

    /// Starts a function, and sets aside the one that is being written until `end_function`.
    /// `prefix` is what stands before the name, such as `static void *`.
    pub fn begin_function(&mut self, about: &str, prefix: &str, name: &str, parameters: Vec<Expr>) {
        self.file_scope.insert(name.into());
        self.suspended.push(std::mem::take(&mut self.body));
        if !about.is_empty() {
            self.comment(about);
        }
        self.write(prefix, &call(name, parameters), " {");
        self.body.scopes.push(BTreeSet::new());
    }

    pub fn end_function(&mut self) {
        self.close();
        let outer = self.suspended.pop().unwrap_or_default();
        let finished = std::mem::replace(&mut self.body, outer);
        self.functions.push(finished.lines.join("\n") + "\n");
    }
}

/// Statements of the function that is being written.
impl Source {
    /// Writes `expr` between two pieces of code, on as many lines as it takes.
    fn write(&mut self, before: &str, expr: &Expr, after: &str) {
        for helper in expr.helpers() {
            self.add_helper(helper);
        }
        if std::mem::take(&mut self.body.wants_blank_line) {
            self.body.lines.push(String::new());
        }
        let layout = Layout::between(before, expr.layout(), after);
        self.body.lines.push(layout.render(INDENT * self.body.scopes.len()));
    }

    /// Writes a statement, and adds its semicolon.
    pub fn statement(&mut self, statement: impl Into<Expr>) {
        self.write("", &statement.into(), ";");
    }

    /// Writes a call of a helper as a statement.
    pub fn run(&mut self, helper: Helper, arguments: Vec<Expr>) {
        self.statement(call_helper(helper, arguments));
    }

    pub fn comment(&mut self, sentence: &str) {
        self.write("/* ", &sentence.into(), " */");
    }

    /// Puts a blank line before the next statement, unless that is the function's first.
    pub fn paragraph(&mut self) {
        self.body.wants_blank_line = self.body.lines.len() > 1 && !self.is_in_block();
    }

    /// Returns whether `name` is in scope.
    pub fn has(&self, name: &str) -> bool {
        self.file_scope.contains(name) || self.body.scopes.iter().any(|scope| scope.contains(name))
    }

    /// Returns whether a loop or another block is open within the function.
    pub fn is_in_block(&self) -> bool {
        self.body.scopes.len() > 1
    }

    /// Returns whether the next statement may run more than once: it is in a block, or in another
    /// function than `main`.
    pub fn may_run_twice(&self) -> bool {
        self.is_in_block() || self.suspended.len() > 1
    }

    /// Brings `name` into the present scope. Returns false if it is in scope already.
    pub fn introduce(&mut self, name: &str) -> bool {
        !self.has(name)
            && self.body.scopes.last_mut().is_some_and(|scope| scope.insert(name.into()))
    }

    /// Writes the declaration of a local variable, unless `name` is in scope.
    pub fn declare(&mut self, name: &str, declaration: impl Into<Expr>) {
        if self.introduce(name) {
            self.statement(declaration);
        }
    }

    /// Assigns to a variable, and declares it if need be. `c_type` ends in a space or a star.
    pub fn assign(&mut self, c_type: &str, name: &str, value: impl Into<Expr>) {
        let c_type = if self.introduce(name) { c_type } else { "" };
        self.write(&format!("{c_type}{name} = "), &value.into(), ";");
    }

    /// Assigns to a variable that is declared already.
    pub fn set(&mut self, name: &str, value: impl Into<Expr>) {
        self.write(&format!("{name} = "), &value.into(), ";");
    }

    /// Puts `bytes` in the variable `name`. Returns expressions for their start and their size.
    pub fn data(&mut self, name: &str, bytes: &[u8]) -> [Expr; 2] {
        self.assign("const char *", name, text(bytes));
        if !bytes.contains(&0) {
            return [name.into(), format!("strlen({name})").into()];
        }
        let size = format!("{name}_size");
        self.assign("size_t ", &size, bytes.len());
        [name.into(), size.into()]
    }

    /// Writes `head (condition)`, and under it one statement.
    fn controlled(&mut self, head: &str, condition: &Expr, statement: Expr) {
        self.write(&format!("{head} ("), condition, ")");
        self.body.scopes.push(BTreeSet::new());
        self.statement(statement);
        self.body.scopes.pop();
    }

    /// Writes an `if` with one statement.
    pub fn when(&mut self, condition: impl Into<Expr>, statement: impl Into<Expr>) {
        self.controlled("if", &condition.into(), statement.into());
    }

    /// Writes a `for` with one statement. `clauses` is what stands in the parentheses.
    pub fn for_each(&mut self, clauses: impl Into<Expr>, statement: impl Into<Expr>) {
        self.controlled("for", &clauses.into(), statement.into());
    }

    /// Ends the program with status 2 if `failure` holds. `what` goes into the message.
    pub fn fail_setup_if(&mut self, failure: impl Into<Expr>, what: &str) {
        self.when(failure, call_helper(FAIL_SETUP, exprs![literal(what)]));
    }

    /// Opens the block of an `if`, a `for` or a `while`, which lasts until `close`.
    pub fn open(&mut self, keyword: &str, clauses: impl Into<Expr>) {
        self.write(&format!("{keyword} ("), &clauses.into(), ") {");
        self.body.scopes.push(BTreeSet::new());
    }

    /// Opens a loop in which `counter` goes from 0 to just under `count`.
    pub fn open_loop(&mut self, counter: &str, count: impl Display) {
        self.open("for", format!("int {counter} = 0; {counter} < {count}; {counter}++"));
    }

    pub fn close(&mut self) {
        self.body.scopes.pop();
        self.body.wants_blank_line = false;
        self.write("}", &"".into(), "");
    }
}

/// The finished file.
impl Source {
    pub fn uses_threads(&self) -> bool {
        self.headers.contains("pthread.h")
    }

    pub fn requirements(&self) -> &[&'static str] {
        &self.requirements
    }

    /// Returns everything but the opening comment.
    pub fn finish(mut self) -> String {
        if !self.lists_own_headers || !self.helpers.is_empty() {
            self.headers.extend(COMMON_HEADERS);
        }
        let mut top = String::from("#define _GNU_SOURCE 1\n");
        for warning in self.ignored_warnings {
            top += &format!("#pragma GCC diagnostic ignored \"-W{warning}\"\n");
        }
        for header in self.headers {
            top += &format!("#include <{header}>\n");
        }
        let as_section = |lines: Vec<String>| (!lines.is_empty()).then(|| lines.join("\n") + "\n");
        let mut sections = vec![top];
        sections.extend(as_section(self.macros));
        sections.extend(self.helpers.iter().map(|helper| helper.code.to_owned()));
        sections.extend(as_section(self.variables));
        sections.extend(self.functions);
        sections.join("\n")
    }
}
