//! Takes requests from the harness, and answers them.
//!
//! The executor writes a request to a file, and then reads the response from a named pipe. That
//! keeps requests in order with the calls, and needs no operation of its own.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::{fs, thread};

use rustix::fs::{CWD, FileType, Mode, mknodat};
use serde::{Deserialize, Serialize};

use super::daemon::Daemon;
use super::trace::Tracer;
use crate::model::function::Db;
use crate::model::module::Module;
use crate::run::sandbox::purpose::Mechanism;
use crate::run::sandbox::stage::StageDir;

/// Something for the launcher to do.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Request {
    /// Takes any relay away, and starts the daemon if it has never run.
    Reset,
    /// Relays the module's connections from now on, so that they can be cut.
    Relay,
    Stop,
    Start,
    /// Ends the connection on which the daemon sends more than this many bytes from now on.
    Cut(u32),
    /// Cancels a pending `Cut`. The response is `WasCut` if a connection has been cut.
    EndCut,
    /// Looks this key up in another process, and says what the module tried.
    Diagnose {
        is_group: bool,
        key: String,
    },
}

impl Request {
    pub fn diagnose(db: Db, key: &str) -> Self {
        Self::Diagnose { is_group: db == Db::Group, key: key.into() }
    }
}

/// What came of a request. As JSON it must fit in the 4096 bytes that an executor fetches.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Response {
    Done,
    /// The response to `Reset`: the sockets through which the module reaches the daemon. It is also
    /// sent if a case has left the daemon stopped.
    Running(Vec<PathBuf>),
    WasCut,
    /// Lines to follow a message.
    Diagnosis(String),
    Failed(String),
}

/// Puts a new pipe at `path`.
fn renew_pipe(path: &Path) -> io::Result<()> {
    let spare = path.with_extension("new");
    mknodat(CWD, &spare, FileType::Fifo, Mode::RUSR | Mode::WUSR, 0)?;
    fs::rename(spare, path)
}

/// Starts a thread that answers requests for as long as this process lives.
pub fn start(stage: &StageDir, module: &Module, mechanism: Mechanism) -> io::Result<()> {
    renew_pipe(&stage.control_response())?;
    let tracer = Tracer { stage: stage.clone(), module: module.clone(), mechanism };
    let mut daemon = module.daemon().map(|command| Daemon::new(command, tracer.clone()));
    let serve = move || -> io::Result<()> {
        let stage = &tracer.stage;
        loop {
            let mut pipe = fs::File::options().write(true).open(stage.control_response())?;
            // With the same pipe, the next open could succeed before this reader has left.
            renew_pipe(&stage.control_response())?;
            let request = serde_json::from_slice(&fs::read(stage.control_request())?)?;
            let response = respond(request, &tracer, daemon.as_mut());
            pipe.write_all(&serde_json::to_vec(&response.unwrap_or_else(Response::Failed))?)?;
        }
    };
    thread::Builder::new().spawn(serve).map(drop)
}

fn respond(
    request: Request,
    tracer: &Tracer,
    daemon: Option<&mut Daemon>,
) -> Result<Response, String> {
    match (request, daemon) {
        (Request::Diagnose { is_group, key }, daemon) => {
            let db = if is_group { Db::Group } else { Db::Passwd };
            let output = daemon.map(|daemon| daemon.output()).unwrap_or_default();
            return Ok(Response::Diagnosis(tracer.describe(db, &key) + &output));
        }
        (_, None) => return Err("the target has no daemon".into()),
        (Request::Reset, Some(daemon)) => return daemon.reset().map(Response::Running),
        (Request::Relay, Some(daemon)) => daemon.relay()?,
        (Request::Stop, Some(daemon)) => daemon.stop(),
        (Request::Start, Some(daemon)) => daemon.start()?,
        (Request::Cut(bytes), Some(daemon)) => daemon.cutter.arm(bytes),
        (Request::EndCut, Some(daemon)) if daemon.cutter.disarm() => return Ok(Response::WasCut),
        (Request::EndCut, Some(_)) => {}
    }
    Ok(Response::Done)
}
