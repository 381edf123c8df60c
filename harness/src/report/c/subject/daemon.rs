//! Starts a module's daemon in a program, and makes it fail.

use std::path::PathBuf;

use crate::model::case::{Case, Fault, Outage};
use crate::model::show;
use crate::report::c::syntax::expr::{Expr, call, exprs};
use crate::report::c::syntax::helpers::{RELAY_SOCKET, START_DAEMON, STOP_DAEMON, WAIT_FOR_DAEMON};
use crate::report::c::syntax::source::Source;
use crate::report::c::syntax::strings::{literal, quoted};

/// A reproducer cannot ask whether the daemon is ready, so it sleeps. The first constant is the
/// wait after the daemon's socket listens, and the second is the whole wait if no socket is known.
const SECONDS_AFTER_SOCKET: u32 = 1;
const SECONDS_WITHOUT_SOCKET: u32 = 5;

pub struct Daemon<'a> {
    pub command: &'a str,
    /// The sockets through which the module reaches it.
    pub sockets: &'a [PathBuf],
    pub case: &'a Case,
}

impl Daemon<'_> {
    fn socket_paths(&self) -> impl Iterator<Item = &[u8]> {
        self.sockets.iter().map(|socket| socket.as_os_str().as_encoded_bytes())
    }

    pub fn define_macro(&self, source: &mut Source) {
        source.directive(format!("#define DAEMON_COMMAND {}", quoted(self.command.as_bytes())));
    }

    /// Starts it and waits for it. If the case cuts a reply, a relay is put in front of it.
    pub fn start(&self, source: &mut Source) {
        source.run(START_DAEMON, Vec::new());
        if self.sockets.is_empty() {
            source.run(WAIT_FOR_DAEMON, exprs!["NULL", SECONDS_WITHOUT_SOCKET]);
        }
        let mut faults = self.case.actions().filter_map(|action| action.fault);
        let has_cut = faults.any(|fault| matches!(fault, Fault::Daemon(Outage::Cut(_))));
        for path in self.socket_paths() {
            source.run(WAIT_FOR_DAEMON, exprs![literal(path), SECONDS_AFTER_SOCKET]);
            if has_cut {
                source.run(RELAY_SOCKET, exprs![literal(path)]);
            }
        }
    }

    /// Writes what comes before the call. Returns whether that has started the daemon.
    pub fn begin_outage(&self, source: &mut Source, outage: Outage) -> bool {
        match outage {
            Outage::Stopped | Outage::Restarted => source.run(STOP_DAEMON, Vec::new()),
            Outage::Cut(bytes) if !self.sockets.is_empty() => {
                let length = show::count(bytes as usize, "byte");
                source.comment(&format!("The module gets {length}, and then the connection ends."));
                source.set("*bytes_until_cut", bytes);
            }
            Outage::Cut(_) => {}
        }
        if outage == Outage::Restarted {
            self.start_again(source);
        }
        outage == Outage::Restarted
    }

    /// Writes what comes after the call. Returns whether that has started the daemon.
    pub fn end_outage(&self, source: &mut Source, outage: Outage) -> bool {
        match outage {
            Outage::Stopped => self.start_again(source),
            Outage::Cut(_) if !self.sockets.is_empty() => source.set("*bytes_until_cut", "NO_CUT"),
            _ => {}
        }
        outage == Outage::Stopped
    }

    fn start_again(&self, source: &mut Source) {
        for path in self.socket_paths() {
            source.statement(call("remove", exprs![literal(path)]));
        }
        self.start(source);
    }
}
