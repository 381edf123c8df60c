//! Whose code a target's functions are, and which of them are judged.

use std::collections::BTreeSet;
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::error::{Error, Result};
use super::function::Function;
use super::show;

/// How many functions are under test. sysconf is not one of them.
pub const TESTED_COUNT: usize = Function::COUNT - 1;

/// Those of `functions` that reports count and list, which is all but sysconf.
pub fn tested(functions: &BTreeSet<Function>) -> BTreeSet<Function> {
    functions.iter().copied().filter(|&function| function != Function::SYSCONF).collect()
}

/// Where a target's functions come from.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Provider {
    /// All are those of the libc, the reference or the NSS module that the target names.
    #[default]
    Libc,
    /// A library of the user's stands in front of the libc.
    Library(UserLibrary),
    /// The probe's symbols do not tell, as when it was linked statically elsewhere.
    Unknown,
}

/// A library of the user's, or several that are linked together.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct UserLibrary {
    /// Its file name, escaped.
    pub name: String,
    /// The functions that it defines.
    pub functions: BTreeSet<Function>,
    /// Whether it is preloaded, and so is meant to be mixed with the libc.
    pub is_preloaded: bool,
}

impl UserLibrary {
    pub fn supplies_nothing(&self) -> bool {
        tested(&self.functions).is_empty()
    }
}

impl Provider {
    pub fn library(&self) -> Option<&UserLibrary> {
        if let Self::Library(library) = self { Some(library) } else { None }
    }

    /// The library, if it takes the libc's place, so that nothing known of that libc applies.
    pub fn replacement(&self) -> Option<&UserLibrary> {
        self.library().filter(|library| !library.is_preloaded && !library.supplies_nothing())
    }
}

/// The value of `--functions`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Selection {
    /// Those of a library that replaces the libc's functions, and otherwise all.
    #[default]
    ByTarget,
    All,
    Only(BTreeSet<Function>),
}

impl Selection {
    /// False if the user has listed functions, and this is not among them.
    pub fn admits(&self, function: Function) -> bool {
        !matches!(self, Self::Only(listed) if !listed.contains(&function))
    }

    /// The functions that are not called.
    pub fn left_out(&self, provider: &Provider) -> BTreeSet<Function> {
        let judged = match (self, provider.replacement()) {
            (Self::Only(listed), _) => listed,
            (Self::ByTarget, Some(library)) => &library.functions,
            _ => return BTreeSet::new(),
        };
        Function::all().filter(|function| !judged.contains(function)).collect()
    }
}

impl FromStr for Selection {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if text == "all" {
            return Ok(Self::All);
        }
        let function_named = |name: &str| {
            let has_name =
                |function: &Function| [function.name(), function.entry_point()].contains(&name);
            Function::all().find(has_name).ok_or_else(|| {
                Error::Usage(format!(
                    "unknown function `{}`; give `all`, or some of these with commas between: {}",
                    show::printable(name.as_bytes()),
                    show::joined(Function::all(), ", ")
                ))
            })
        };
        text.split(',').map(str::trim).map(function_named).collect::<Result<_>>().map(Self::Only)
    }
}

/// The flag with a space before it, or nothing for the default.
impl fmt::Display for Selection {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::ByTarget => Ok(()),
            Self::All => out.write_str(" --functions all"),
            Self::Only(listed) => write!(out, " --functions {}", show::joined(listed, ",")),
        }
    }
}
