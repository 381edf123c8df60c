//! The steps `nsswitch` and `service`, and the state that they build up.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use super::content::{Content, File};
use super::nsswitch::{Database, Nsswitch, Source};
use super::pattern::{expand_line, spell_line};
use super::service::{Behaviour, Service};
use crate::model::function::{BOTH, Db, db_name};
use crate::model::show;

/// A change to nsswitch.conf or to a service.
#[derive(Clone, Debug, PartialEq)]
pub enum ServiceChange {
    Nsswitch(Arc<Nsswitch>),
    /// The service now has these entries for their database.
    Entries(Service, Arc<Content>),
    Behaviour(Service, Behaviour),
}

fn first_word(text: &str) -> (&str, &str) {
    text.split_once([' ', '\t']).map_or((text, ""), |(word, rest)| (word, rest.trim_ascii()))
}

impl ServiceChange {
    /// Parses what follows the keyword `nsswitch`.
    pub fn parse_nsswitch(text: &str) -> Result<Self, String> {
        Ok(Self::Nsswitch(Nsswitch::parse(&expand_line(text)?)?.into()))
    }

    /// Parses what follows the keyword `service`.
    pub fn parse_service(text: &str) -> Result<Self, String> {
        let (name, rest) = first_word(text);
        let service = Service::named(name).filter(|service| Service::STAGED.contains(service));
        let service = service.ok_or_else(|| {
            format!("expected one of {}, not `{name}`", show::joined(Service::STAGED, ", "))
        })?;
        let (word, entries) = first_word(rest);
        if let Some(db) = BOTH.into_iter().find(|&db| db_name(db) == word) {
            return Ok(Self::Entries(service, Content::new(db, expand_line(entries)?)));
        }
        let behaviour = Behaviour::parse(rest).ok_or_else(|| {
            format!(
                "a service takes passwd TEXT, group TEXT, answering, unavailable, busy or needs=BYTES (up to {})",
                Behaviour::MOST_NEEDED
            )
        })?;
        Ok(Self::Behaviour(service, behaviour))
    }

    /// The name and the bytes of the file that makes the change. `probe/service.c` reads those of
    /// the services.
    pub fn file(&self) -> (String, Vec<u8>) {
        match self {
            Self::Nsswitch(nsswitch) => ("nsswitch.conf".into(), nsswitch.file().into()),
            Self::Entries(service, content) => {
                (format!("{service}.{}", db_name(content.db)), content.bytes.clone())
            }
            Self::Behaviour(service, behaviour) => {
                (format!("{service}.behaviour"), behaviour.to_string().into())
            }
        }
    }

    /// Whether this change undoes all that the `earlier` one did.
    pub fn replaces(&self, earlier: &Self) -> bool {
        match (self, earlier) {
            (Self::Nsswitch(_), Self::Nsswitch(_)) => true,
            (Self::Entries(one, new), Self::Entries(other, old)) => {
                one == other && new.db == old.db
            }
            (Self::Behaviour(one, _), Self::Behaviour(other, _)) => one == other,
            _ => false,
        }
    }
}

/// The step as a case file has it.
impl fmt::Display for ServiceChange {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Nsswitch(nsswitch) => {
                write!(out, "nsswitch {}", spell_line(nsswitch.text().as_bytes()))
            }
            Self::Entries(service, content) => {
                let text = spell_line(&content.bytes);
                write!(out, "service {service} {} {text}", db_name(content.db))
            }
            Self::Behaviour(service, behaviour) => write!(out, "service {service} {behaviour}"),
        }
    }
}

/// nsswitch.conf and the services at one point of a case. At first the file names `files` alone,
/// and each service answers and has no entries.
#[derive(Clone, Default)]
pub struct Services {
    nsswitch: Option<Arc<Nsswitch>>,
    entries: BTreeMap<(Service, Db), Arc<Content>>,
    behaviours: BTreeMap<Service, Behaviour>,
}

impl Services {
    pub fn apply(&mut self, change: &ServiceChange) {
        match change {
            ServiceChange::Nsswitch(nsswitch) => self.nsswitch = Some(nsswitch.clone()),
            ServiceChange::Entries(service, content) => {
                self.entries.insert((*service, content.db), content.clone());
            }
            ServiceChange::Behaviour(service, behaviour) => {
                self.behaviours.insert(*service, *behaviour);
            }
        }
    }

    /// The services on the line for `database`, if the case has staged such a line.
    pub fn sources(&self, database: Database) -> Option<&[Source]> {
        self.nsswitch.as_ref()?.sources(database)
    }

    pub fn entries(&self, service: Service, db: Db) -> Arc<Content> {
        self.entries.get(&(service, db)).cloned().unwrap_or_else(|| Content::new(db, Vec::new()))
    }

    pub fn behaviour(&self, service: Service) -> Behaviour {
        self.behaviours.get(&service).copied().unwrap_or_default()
    }

    /// Like [`Self::appended_to`], for a file that may be missing.
    pub fn after(&self, file: File) -> File {
        file.content().map(|content| File::Content(self.appended_to(content))).unwrap_or(file)
    }

    /// The lines of `file`, followed by those that any service has for its database.
    pub fn appended_to(&self, file: &Arc<Content>) -> Arc<Content> {
        let served = self.entries.values().filter(|content| content.db == file.db);
        served.fold(file.clone(), |before, content| {
            let newline: &[u8] = if before.lacks_final_newline() { b"\n" } else { b"" };
            Content::new(file.db, [&before.bytes[..], newline, &content.bytes].concat())
        })
    }
}
