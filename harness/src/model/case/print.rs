//! Writes a case as the text that `parse` reads, and a call as a report shows it.
//!
//! Baselines hold hashes of the text of cases, steps and actions, so that text must not change.

use std::fmt::{self, Display, Formatter};

use super::content::File;
use super::login::{DEFAULT_UID, Descriptor, Login, LoginUid};
use super::pattern::{spell, spell_line};
use super::route::{Edge, Way};
use super::steps::{
    Action, Call, Case, ERRNO_SENTINEL, HEADER, Rounds, Stage, Step, StreamSource, family_name,
};
use crate::model::entry::Entry;
use crate::model::function::{Db, Function, SYSCONF_NAMES, Shape, db_name};
use crate::model::show;

/// A file with more lines than this goes on one line, where its numbered entries fold into a run.
const MOST_SEPARATE_LINES: usize = 12;

impl Display for Case {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        writeln!(out, "{HEADER} 1")?;
        if !self.about.is_empty() {
            writeln!(out, "about {}", self.about)?;
        }
        if let Some(family) = self.dialect {
            writeln!(out, "dialect {}", family_name(family))?;
        }
        writeln!(out)?;
        for content in &self.files {
            let short = content.lines().len() <= MOST_SEPARATE_LINES;
            for line in content.bytes.split_inclusive(|&byte| short && byte == b'\n') {
                let text = format!("{} {}", db_name(content.db), spell_line(line));
                writeln!(out, "{}", text.trim_end())?;
            }
        }
        self.steps.iter().try_for_each(|step| writeln!(out, "{step}"))
    }
}

impl Display for Step {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Call(action) => write!(out, "{action}"),
            Self::Sweep(call) => {
                write!(out, "sweep {}", Action { grow: true, ..call.clone().into() })
            }
            Self::Ask => write!(out, "ask"),
            Self::Stage(stage) => write!(out, "{stage}"),
            Self::Reread => write!(out, "reread"),
            Self::Threads(many) => write!(out, "threads {many}"),
            Self::Soak(many) => write!(out, "soak {many}"),
            Self::Restart => write!(out, "restart"),
        }
    }
}

impl Display for Rounds {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let actions: Vec<_> = self.actions.iter().map(Action::to_string).collect();
        write!(out, "rounds={} {}", self.rounds, actions.join(" | "))
    }
}

fn stream_option(stream: u8) -> String {
    if stream == 0 { String::new() } else { format!(" stream={stream}") }
}

impl Display for Stage {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::File { db, file: File::Missing, .. } => write!(out, "remove {}", db_name(*db)),
            Self::File { db, file: File::Directory, .. } => {
                write!(out, "directory {}", db_name(*db))
            }
            Self::File { db, file, in_place } => {
                let verb = if *in_place { "rewrite" } else { "replace" };
                write!(out, "{verb} {} {}", db_name(*db), spell_line(file.bytes()))
            }
            Self::Login(login) => write!(out, "login{login}"),
            Self::Services(change) => write!(out, "{change}"),
            Self::Daemon { content, swapped } => {
                let verb = if *swapped { "nscd-swapped" } else { "nscd" };
                write!(out, "{verb} {} {}", db_name(content.db), spell_line(&content.bytes))
            }
            Self::Open { stream, source } => match source {
                StreamSource::File(db) => {
                    write!(out, "open {}{}", db_name(*db), stream_option(*stream))
                }
                StreamSource::Pipe(db) => {
                    write!(out, "open {} pipe{}", db_name(*db), stream_option(*stream))
                }
                StreamSource::Written => write!(out, "open written{}", stream_option(*stream)),
            },
            Self::Seek { stream } => write!(out, "seek{}", stream_option(*stream)),
            Self::CloseAll => write!(out, "close-all"),
            Self::Sink { full } => write!(out, "sink {}", if *full { "full" } else { "file" }),
        }
    }
}

impl Display for Login {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let kinds = [
            ("terminal", Descriptor::Terminal),
            ("foreign", Descriptor::Foreign),
            ("closed", Descriptor::Closed),
        ];
        for (key, kind) in kinds {
            let fds = (0..3).filter(|&fd| self.descriptors[fd] == kind).map(|fd| fd.to_string());
            match fds.collect::<Vec<_>>().join(",") {
                fds if !fds.is_empty() => write!(out, " {key}={fds}")?,
                _ if kind == Descriptor::Terminal && self.controlling => write!(out, " {key}")?,
                _ => {}
            }
        }
        if self.utmp.is_none() {
            write!(out, " no-utmp")?;
        }
        for (kind, name) in self.utmp.iter().flatten() {
            write!(out, " {}=\"{}\"", kind.name(), spell(name))?;
        }
        match self.loginuid {
            LoginUid::Unset => {}
            LoginUid::Absent => write!(out, " loginuid=absent")?,
            LoginUid::Is(uid) => write!(out, " loginuid={uid}")?,
        }
        if let Some(name) = &self.logname {
            write!(out, " logname=\"{}\"", spell(name))?;
        }
        for (key, id) in [("uid", self.uid), ("euid", self.euid)] {
            if id != DEFAULT_UID {
                write!(out, " {key}={id}")?;
            }
        }
        Ok(())
    }
}

/// The fields of the entry that `put*ent` is given, in the order of a line.
fn put_arguments(entry: &Entry) -> Vec<String> {
    let mut words: Vec<_> =
        entry.fields().map(|field| format!("\"{}\"", spell(field.bytes()))).collect();
    match entry.db {
        Db::Passwd => drop(words.splice(2..2, entry.ids.map(|id| id.to_string()))),
        Db::Group => drop(words.splice(2..3, [entry.ids[0].to_string()])),
    }
    words
}

impl Display for Action {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let call = &self.call;
        let mut words = Vec::from_iter(call.context.keyword().map(String::from));
        words.push(call.function.to_string());
        words.extend(call.name.iter().map(|name| format!("\"{}\"", spell(name))));
        words.extend(call.entry.iter().flat_map(|entry| put_arguments(entry)));
        match call.function.shape() {
            Shape::ById | Shape::Getpw | Shape::GroupList => words.push(call.id.to_string()),
            Shape::Sysconf => words.push(SYSCONF_NAMES[call.id as usize].into()),
            Shape::Cuserid if call.size > 0 => words.push("buffer".into()),
            _ => {}
        }
        if call.function.is_sized() && !(self.grow && call.size == Call::new(call.function).size) {
            words.push(format!("size={}", call.size));
            words.extend(self.grow.then(|| "grow".into()));
        }
        words.extend((call.offset != 0).then(|| format!("offset={}", call.offset)));
        words.extend(call.fenced.then(|| "fenced".into()));
        words.extend(call.fenced_start.then(|| "fenced-start".into()));
        words.extend(
            (call.errno != ERRNO_SENTINEL).then(|| format!("errno={}", show::errno(call.errno))),
        );
        let options = [
            (call.edge == Edge::NullArray, "null"),
            (call.edge == Edge::NegativeCount, "negative"),
            (call.edge == Edge::AliasedKey, "aliased"),
            (call.edge == Edge::Declaration, "declaration"),
            (call.route.way == Way::Direct, "direct"),
            (call.route.way == Way::Through, "through-glibc"),
            (call.route.unopened, "unopened"),
            (call.route.full, "full-array"),
            (self.all, "all"),
        ];
        words
            .extend(options.iter().filter(|(is_set, _)| *is_set).map(|&(_, option)| option.into()));
        words.extend((call.route.limit > 0).then(|| format!("limit={}", call.route.limit)));
        words.extend(self.fault.map(|fault| format!("fault={fault}")));
        write!(out, "{}{}", words.join(" "), stream_option(call.stream))
    }
}

/// The call as a report shows it: `getpwnam_r("ada", 1024 bytes)`.
impl Display for Call {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        if self.edge == Edge::Declaration {
            return write!(out, "the declaration of {}", self.function);
        }
        let mut words: Vec<_> = self.name.iter().map(|name| show::quoted(name)).collect();
        if let (Edge::AliasedKey, Some(name)) = (self.edge, words.first_mut()) {
            *name += " in the last result";
        }
        words.extend(self.entry.iter().map(|entry| entry.to_string()));
        match self.function.shape() {
            Shape::ById | Shape::Getpw => words.push(self.id.to_string()),
            Shape::GroupList => words.push(format!("{}, {}", self.id, self.array())),
            Shape::Read => words.push("stream".into()),
            Shape::Sysconf => words.push(SYSCONF_NAMES[self.id as usize].into()),
            _ if self.function == Function::CUSERID => {
                words.push(if self.size == 0 { "NULL" } else { "buffer" }.into());
            }
            _ => {}
        }
        if self.function.is_reentrant() {
            let unit = if self.size == 1 { "byte" } else { "bytes" };
            let place = if self.offset == 0 || self.fenced {
                String::new()
            } else {
                format!(" at offset {}", self.offset)
            };
            words.push(format!("{} {unit}{place}", self.size));
        }
        let fence = match (self.fenced, self.fenced_start) {
            (true, _) => ", ending where readable memory does",
            (_, true) => ", starting where readable memory does",
            _ => "",
        };
        let way = match self.route.way {
            Way::Libc => "",
            Way::Direct if self.route.unopened => " in the module, with no set*ent before it",
            Way::Direct => " in the module",
            Way::Through => " through glibc",
        };
        write!(out, "{}({}{fence}){way}{}", self.callee(), words.join(", "), self.context.words())
    }
}

impl Call {
    /// What getgrouplist or initgroups_dyn is given to fill.
    fn array(&self) -> String {
        let array = if self.route.full { "a full array" } else { "an array with room" };
        match (self.edge, self.route.limit) {
            (Edge::NullArray, _) => "NULL, a count of 0".into(),
            (Edge::NegativeCount, _) => "a count of -1".into(),
            _ if !self.route.is_direct() => format!("room for {}", self.size),
            (_, 0) => array.into(),
            (_, limit) => format!("{array}, a limit that allows {} more", limit - 1),
        }
    }
}
