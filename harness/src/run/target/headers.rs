//! Asks a target's compiler whether its headers declare each function correctly.

use std::collections::{BTreeMap, BTreeSet};
use std::process::Command;
use std::sync::OnceLock;
use std::{fs, io};

use super::words::{is_library, is_source};
use crate::model::function::Function;
use crate::model::show;

/// The headers of one compiler. They are examined once, when they are first asked about.
#[derive(Debug)]
pub struct Headers {
    /// The compiler's command, without what is for the linker.
    compiler: Vec<String>,
    /// The functions that are declared wrongly or not at all, or why that could not be found out.
    wrong: OnceLock<Result<BTreeSet<Function>, String>>,
}

impl Headers {
    pub fn new(compiler: &[String]) -> Self {
        let is_input = |word: &str| is_library(word) || is_source(word);
        let words = compiler.iter().enumerate().filter(|(at, word)| *at == 0 || !is_input(word));
        Self { compiler: words.map(|(_, word)| word.clone()).collect(), wrong: OnceLock::new() }
    }

    /// Whether `function` is declared as its manual page says, or why that cannot be told.
    pub fn declares(&self, function: Function) -> Result<bool, String> {
        let wrong = self.wrong.get_or_init(|| {
            self.find_wrong()
                .map_err(|why| format!("headers: {}", show::printable(why.to_string().as_bytes())))
        });
        wrong.as_ref().map(|wrong| !wrong.contains(&function)).map_err(Clone::clone)
    }

    /// Whether assertions of the types of `functions` compile, with the header and the feature-test
    /// macro of `like`.
    fn compiles(&self, like: Function, functions: &[Function]) -> io::Result<bool> {
        let assertion = |function: &Function| {
            format!(
                "_Static_assert(__builtin_types_compatible_p(__typeof__(&{function}), {}), \"\");\n",
                function.prototype("(*)")
            )
        };
        let (feature, header) = (like.feature(), like.header());
        let name = feature.split(' ').next().unwrap_or_default();
        let head = format!(
            "#undef {name}\n#define {feature}\n#include <{header}>\n#include <stdio.h>\n#include <sys/types.h>\nint not_empty;\n"
        );
        let folder = tempfile::tempdir()?;
        let input = folder.path().join("declarations.c");
        let output = folder.path().join("declarations.o");
        fs::write(&input, head + &functions.iter().map(assertion).collect::<String>())?;
        let mut command = Command::new(&self.compiler[0]);
        command
            .args(&self.compiler[1..])
            .args(["-std=c11", "-w", "-c"])
            .arg(input)
            .arg("-o")
            .arg(output);
        Ok(command.output()?.status.success())
    }

    /// Finds the wrong declarations. Functions with the same header and macro are compiled
    /// together, and one by one only if that fails.
    fn find_wrong(&self) -> io::Result<BTreeSet<Function>> {
        let mut alike = BTreeMap::<_, Vec<_>>::new();
        for function in Function::all() {
            alike.entry((function.feature(), function.header())).or_default().push(function);
        }
        let mut wrong = BTreeSet::new();
        for functions in alike.into_values() {
            if self.compiles(functions[0], &functions)? {
                continue;
            }
            if !self.compiles(functions[0], &[])? {
                return Err(io::Error::other(format!(
                    "the compiler cannot read <{}> with -std=c11",
                    functions[0].header()
                )));
            }
            for function in functions {
                if !self.compiles(function, &[function])? {
                    wrong.insert(function);
                }
            }
        }
        Ok(wrong)
    }
}
