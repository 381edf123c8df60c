//! Runs a target's compiler on small programs.

use std::collections::HashMap;
use std::path::Path;
use std::process::{Command, Output};
use std::{fs, io};

use super::words::around_source;
use crate::model::error::{Context, Error, Result};
use crate::model::show;

/// One compiler command, which works in one folder of the cache.
pub struct Compiler<'a> {
    pub words: Vec<String>,
    pub folder: &'a Path,
}

impl Compiler<'_> {
    /// Compiles and links `source` into the file `output`. It is an error only if the compiler
    /// cannot be run.
    pub fn compile(&self, source: &str, flags: &[String]) -> Result<Output> {
        self.run(source, |command| command.args(flags).arg("-o").arg(self.folder.join("output")))
    }

    pub fn links(&self, source: &str, flags: &[String]) -> Result<bool> {
        Ok(self.compile(source, flags)?.status.success())
    }

    /// The value of each of `names` that the command defines as a macro.
    pub fn macros(&self, names: &[String]) -> Result<HashMap<String, String>> {
        const MARKER: &str = "pwconform_macro ";
        let source: String =
            names.iter().map(|name| format!("{MARKER}\"{name}\" {name}\n")).collect();
        let output = self.run(&source, |command| command.args(["-E", "-w"]))?;
        let definition = |line: &str| {
            let (name, value) = line.strip_prefix(MARKER)?.split_once(' ')?;
            let (name, value) = (name.trim_matches('"'), value.trim());
            (name != value).then(|| (name.to_owned(), value.to_owned()))
        };
        Ok(String::from_utf8_lossy(&output.stdout).lines().filter_map(definition).collect())
    }

    /// The error for a run of the compiler that has failed to do `what`.
    pub fn failure(&self, what: &str, output: &Output) -> Error {
        let command = show::printable(self.words.join(" ").as_bytes());
        Error::Target(format!("`{command}` cannot {what}:{}", show::output(&output.stderr)))
    }

    fn run(&self, source: &str, finish: impl Fn(&mut Command) -> &mut Command) -> Result<Output> {
        let input = self.folder.join("source.c");
        let run = || -> io::Result<Output> {
            fs::write(&input, source)?;
            let (before, after) = around_source(&self.words);
            let mut command = Command::new(&before[0]);
            command.args(&before[1..]);
            if !self.words.iter().any(|word| word.starts_with("-O")) {
                command.arg("-O1");
            }
            finish(command.arg(&input).args(after));
            command.env("TMPDIR", self.folder).env("LC_ALL", "C").output()
        };
        let program = show::printable(self.words[0].as_bytes());
        run().context(format!("cannot run the compiler `{program}`"))
    }
}
