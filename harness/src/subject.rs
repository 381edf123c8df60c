//! A target made ready: built, sandboxed, and asked what it is.

use std::sync::Arc;

use pwgrp::engine::{Dialect, Family};

use crate::case::family_name;
use crate::detect;
use crate::error::Result;
use crate::sandbox::Mechanism;
use crate::session::{Facts, Patience, Session};
use crate::target::{Program, Target};

#[derive(Clone)]
pub struct Subject {
    pub target: Target,
    pub mechanism: Mechanism,
    pub facts: Facts,
    /// The dialect that predicts it, if any does.
    pub dialect: Option<Dialect>,
    /// Which libc it is, such as `glibc`. Empty if that is not known.
    pub libc: String,
    pub version: String,
    program: Arc<Program>,
    patience: Arc<Patience>,
}

impl Subject {
    /// Also gives the session that did the asking, for further use.
    pub fn open(target: &Target) -> Result<(Self, Session)> {
        let (program, mechanism, patience) =
            (Arc::new(target.program()?), Mechanism::choose()?, Arc::<Patience>::default());
        let mut session = Session::start(program.clone(), patience.clone(), mechanism)?;
        Ok((Self::identify(target, program, patience, mechanism, &mut session)?, session))
    }

    /// For a session that calls the libc in this process.
    pub fn in_process(
        target: &Target,
        mechanism: Mechanism,
        session: &mut Session,
    ) -> Result<Self> {
        Self::identify(target, Arc::default(), Arc::default(), mechanism, session)
    }

    fn identify(
        target: &Target,
        program: Arc<Program>,
        patience: Arc<Patience>,
        mechanism: Mechanism,
        session: &mut Session,
    ) -> Result<Self> {
        let facts = session.facts().clone();
        let [mut libc, mut version] =
            program.identity.clone().unwrap_or_else(|| facts.identity.clone());
        let dialect = match target.reference() {
            Some(family) => Some(Dialect::new(family)),
            None if matches!(&*libc, "dietlibc" | "nss-wrapper") => None,
            None => detect::dialect(session)?,
        };
        match dialect
            .map(|dialect| dialect.family)
            .filter(|&family| family != Family::Posix)
            .map(family_name)
        {
            Some(family) if family != libc => (libc, version) = (family.into(), String::new()),
            // A preloaded library that replaces the functions is not the libc under it.
            None if program.preloaded.is_some() => (libc, version) = Default::default(),
            _ => {}
        }
        Ok(Self {
            target: target.clone(),
            mechanism,
            facts,
            dialect,
            libc,
            version,
            program,
            patience,
        })
    }

    pub fn session(&self) -> Result<Session> {
        Session::start(self.program.clone(), self.patience.clone(), self.mechanism)
    }

    fn words(&self) -> Vec<&str> {
        let unusual = [(self.facts.word == 4, "32-bit"), (self.facts.big_endian, "big-endian")];
        let words = [&*self.libc, &self.version]
            .into_iter()
            .chain(unusual.into_iter().filter(|it| it.0).map(|it| it.1));
        words.filter(|word| !word.is_empty()).collect()
    }

    /// For people: `glibc 2.36`, `musl 1.2.3`, `glibc 2.36 32-bit`.
    pub fn label(&self) -> String {
        match &self.program.preloaded {
            _ if self.target.reference().is_some() => self.target.to_string(),
            Some(library) if self.libc.is_empty() => library.clone(),
            Some(library) => format!("{} + {library}", self.words().join(" ")),
            None if self.libc.is_empty() => self.target.to_string(),
            None => self.words().join(" "),
        }
    }

    /// The name of its baseline and of its folder of snapshots: `glibc-2.36`.
    pub fn slug(&self) -> String {
        self.words().join("-")
    }
}
