//! Makes a target ready: builds it, starts it in the sandbox, and finds out what it is.

use std::sync::Arc;

use pwgrp::engine::{Dialect, Family};

use super::clock::Deadline;
use super::detect;
use crate::model::case::family_name;
use crate::model::error::Result;
use crate::model::libc::Libc;
use crate::model::provider::Provider;
use crate::run::pool::Pool;
use crate::run::sandbox::Mechanism;
use crate::run::session::{Session, TimeIsUp};
use crate::run::target::{Program, Target};

/// A target that is running.
pub struct OpenTarget {
    pub libc: Libc,
    pub pool: Pool,
}

/// Which libc a target is.
#[derive(Default)]
struct Identity {
    /// Empty if it is no libc that has a name here.
    name: String,
    version: String,
    dialect: Option<Dialect>,
}

impl OpenTarget {
    pub fn open(target: &Target) -> Result<Self> {
        let program = Arc::new(target.program()?);
        let mechanism = Mechanism::choose()?;
        let session = Session::start(program.clone(), Arc::default(), mechanism)?;
        Self::identify(target, &program, mechanism, session)
    }

    /// Asks a session that has been started what it runs.
    pub fn identify(
        target: &Target,
        program: &Program,
        mechanism: Mechanism,
        mut session: Session,
    ) -> Result<Self> {
        let identity = match program.module {
            Some(_) => Identity::default(),
            None => {
                let needs_nscd = detect::functions_that_need_nscd(&mut session)?;
                session.set_needs_nscd(needs_nscd);
                Identity::of(target, program, &mut session)?
            }
        };
        let facts = session.facts().clone();
        let width = if facts.word == 4 { "32-bit" } else { "" };
        let byte_order = if facts.big_endian { "big-endian" } else { "" };
        let mut words = vec![&*identity.name, &identity.version, width, byte_order];
        words.retain(|word| !word.is_empty());

        let library = facts.provider.library().map(|library| &library.name);
        let label = match (&program.module, library) {
            (Some(module), _) => format!("nss_{}", module.name),
            _ if target.reference().is_some() => target.to_string(),
            (_, Some(library)) if identity.name.is_empty() => library.clone(),
            (_, Some(library)) => format!("{} + {library}", words.join(" ")),
            _ if identity.name.is_empty() => target.to_string(),
            _ => words.join(" "),
        };
        let libc = Libc {
            target: target.to_string(),
            slug: if program.module.is_some() { label.clone() } else { words.join("-") },
            label,
            name: identity.name,
            sandbox: mechanism.name(),
            recipe: target.recipe(program, &facts.provider),
            dialect: identity.dialect,
            facts,
        };
        Ok(Self { libc, pool: Pool::new(session) })
    }

    /// From this time, no experiment starts that can be done without. `None` lifts the deadline.
    pub fn finish_by(&mut self, deadline: Option<Deadline>) {
        let time_is_up =
            deadline.map(|deadline| Box::new(move || deadline.has_passed()) as TimeIsUp);
        self.pool.first().timeouts.finish_when(time_is_up);
    }

    /// Whether the deadline has passed.
    pub fn is_late(&mut self) -> bool {
        self.pool.first().timeouts.is_late()
    }

    /// A second set of workers on the same target. `None` if it runs in this very process.
    pub fn new_workers(&mut self) -> Option<Result<Pool>> {
        Some(self.pool.first().sibling()?.map(Pool::new))
    }
}

impl Identity {
    fn of(target: &Target, program: &Program, session: &mut Session) -> Result<Self> {
        let [name, version] =
            program.identity.clone().unwrap_or_else(|| session.facts().identity.clone());
        let stated = Self { name, version, dialect: None };
        let provider = session.facts().provider.clone();
        let identity = match target.reference() {
            Some(family) => Self { dialect: Some(Dialect::new(family)), ..stated },
            // Every dialect predicts all the members.
            None if !session.facts().absent_members.is_empty() => Self::default(),
            // The libc under a library says nothing of that library's functions.
            None if provider.replacement().is_some() => {
                let dialect =
                    detect::dialect(session)?.filter(|dialect| dialect.family == Family::Posix);
                Self { dialect, ..Self::default() }
            }
            // These have no dialect, though they may answer as one does.
            None if matches!(&*stated.name, "dietlibc" | "nss-wrapper") => stated,
            // Only its answers can show that no library has been linked in front of the libc.
            None if provider == Provider::Unknown => match detect::dialect(session)? {
                dialect @ Some(Dialect { family: Family::Posix, .. }) => {
                    Self { dialect, ..Self::default() }
                }
                Some(dialect) if detect::is_exactly(session, dialect)? => {
                    Self { dialect: Some(dialect), ..stated }
                }
                _ => Self::default(),
            },
            None => Self { dialect: detect::dialect(session)?, ..stated },
        };

        let family = identity.dialect.map(|dialect| dialect.family);
        Ok(match family.filter(|&family| family != Family::Posix).map(family_name) {
            // How it answers counts for more than what it calls itself.
            Some(name) if name != identity.name => {
                Self { name: name.into(), version: String::new(), ..identity }
            }
            // A preloaded library that replaces the functions is not the libc under it.
            None if provider.library().is_some() => {
                Self { dialect: identity.dialect, ..Self::default() }
            }
            _ => identity,
        })
    }
}
