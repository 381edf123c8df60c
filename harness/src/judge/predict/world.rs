//! A case's files, login and streams in memory, behind the traits by which pwgrp sees a system.

use std::cell::Cell;
use std::io::{self, Read, Seek, SeekFrom};
use std::sync::Arc;

use pwgrp::engine::{LineSource, Scanner, Source, Terminal, UTMP_RECORD, World};

use crate::model::case::{Case, Content, Descriptor, File, Login, StreamSource};
use crate::model::function::Db;

/// The names in utmp of the controlling terminal, and of the other terminal.
const OWN_TERMINAL: &str = "pts/own";
const FOREIGN_TERMINAL: &str = "pts/foreign";

/// The system that pwgrp runs on for a prediction.
pub struct SimulatedWorld {
    pub files: [File; 2],
    pub login: Arc<Login>,
    /// For each database, which of descriptors 0 to 2 its enumeration was given, because the login
    /// had closed it.
    pub taken_descriptors: [Option<usize>; 2],
    pub open_fault: Cell<Option<OpenFault>>,
}

/// An open that is going to fail.
#[derive(Clone, Copy)]
pub struct OpenFault {
    /// How many opens succeed before it.
    pub successes_first: u32,
    pub errno: i32,
}

impl SimulatedWorld {
    /// The system of a new process of `case`.
    pub fn new(case: &Case) -> Self {
        Self {
            files: case.files.clone().map(File::Content),
            login: Arc::default(),
            taken_descriptors: [None; 2],
            open_fault: Cell::new(None),
        }
    }
}

/// A file that is not a database, or no file. Its lines are never parsed.
fn other_file(bytes: Option<Vec<u8>>) -> File {
    bytes.map_or(File::Missing, |bytes| File::Content(Content::new(Db::Passwd, bytes)))
}

impl World for SimulatedWorld {
    type File = OpenFile;

    fn open(&self, source: Source) -> io::Result<OpenFile> {
        if let Some(fault) = self.open_fault.take() {
            let Some(successes_first) = fault.successes_first.checked_sub(1) else {
                return Err(io::Error::from_raw_os_error(fault.errno));
            };
            self.open_fault.set(Some(OpenFault { successes_first, ..fault }));
        }
        let file = match source {
            Source::Database(db) => self.files[db as usize].clone(),
            Source::Utmp => {
                let terminals = [OWN_TERMINAL, FOREIGN_TERMINAL];
                let big_endian = cfg!(target_endian = "big");
                other_file(self.login.utmp_file(terminals, UTMP_RECORD, big_endian))
            }
            Source::LoginUid => other_file(self.login.loginuid.file()),
        };
        match file {
            File::Missing => Err(io::Error::from_raw_os_error(libc::ENOENT)),
            file => Ok(OpenFile { file, position: 0 }),
        }
    }

    fn terminal(&self, fd: i32) -> io::Result<Terminal> {
        match self.login.descriptors[fd as usize % 3] {
            Descriptor::Terminal => Ok(Terminal { line: OWN_TERMINAL.into(), controlling: true }),
            Descriptor::Foreign => {
                Ok(Terminal { line: FOREIGN_TERMINAL.into(), controlling: false })
            }
            Descriptor::Closed if self.taken_descriptors.contains(&Some(fd as usize)) => {
                Err(io::Error::from_raw_os_error(libc::ENOTTY))
            }
            Descriptor::Null => Err(io::Error::from_raw_os_error(libc::ENOTTY)),
            Descriptor::Closed => Err(io::Error::from_raw_os_error(libc::EBADF)),
        }
    }

    fn has_controlling_terminal(&self) -> bool {
        self.login.controlling
    }

    fn effective_uid(&self) -> u32 {
        self.login.euid
    }

    fn logname(&self) -> Option<Vec<u8>> {
        self.login.logname.clone()
    }
}

/// A file of the simulated system, opened for reading.
pub struct OpenFile {
    file: File,
    position: usize,
}

impl Read for OpenFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.file == File::Directory {
            return Err(io::Error::from_raw_os_error(libc::EISDIR));
        }
        let count = (&self.file.bytes()[self.position..]).read(buffer)?;
        self.position += count;
        Ok(count)
    }
}

impl Seek for OpenFile {
    /// Goes to the start, which is the only place that pwgrp seeks to.
    fn seek(&mut self, _: SeekFrom) -> io::Result<u64> {
        self.position = 0;
        Ok(0)
    }
}

/// A stream of the caller's, for `fget*ent`.
pub struct Stream {
    pub lines: Box<Scanner<OpenFile>>,
    /// The file as it was when the stream was opened.
    pub file: File,
    pub source: StreamSource,
    /// Whether the real stream may stand elsewhere, or hold other bytes.
    pub is_untracked: bool,
}

impl Stream {
    pub fn new(file: File, source: StreamSource) -> Self {
        let lines = Box::new(Scanner::new(OpenFile { file: file.clone(), position: 0 }));
        Self { lines, file, source, is_untracked: false }
    }
}

impl LineSource for Stream {
    fn peek(&mut self) -> io::Result<&[u8]> {
        self.lines.peek()
    }

    fn consume(&mut self, count: usize) {
        self.lines.consume(count);
    }

    fn has_met_end(&mut self) -> bool {
        self.lines.has_met_end()
    }

    fn seekable(&mut self) -> bool {
        !matches!(self.source, StreamSource::Pipe(_))
    }
}
