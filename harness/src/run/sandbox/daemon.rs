//! A stand-in for nscd. It answers a worker's libc from the files that the worker has staged.

use std::io::{self, Read, Write};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::os::unix::net::{UnixListener, UnixStream};
use std::time::Duration;
use std::{fs, thread};

use super::stage::StageDir;
use crate::model::case::{Content, ReplyEncoding, RequestType};
use crate::model::function::BOTH;

/// The types of request for a shared map of passwd and of group, which are declined.
const MAP_REQUESTS: [i32; 2] = [11, 12];

/// The size of a request before its key: the version, the type and the key's length.
const HEADER: usize = 12;

/// Starts a thread that listens for as long as this process lives. A libc reaches it only while
/// `StageDir::nscd` is a link to its socket.
pub fn start(stage: &StageDir) -> io::Result<()> {
    let listener = UnixListener::bind(stage.daemon_socket())?;
    let stage = stage.clone();
    let serve = move || {
        for client in listener.incoming().flatten() {
            let _client_may_leave = answer(client, &stage);
        }
    };
    thread::Builder::new().spawn(serve).map(drop)
}

/// Starts the daemon for a user's program, with the lines of a passwd and a group file to serve.
pub fn serve_directory(stage: &StageDir, directory: &[Vec<u8>; 2]) -> io::Result<()> {
    for db in BOTH {
        fs::write(stage.daemon_data(db), &directory[db as usize])?;
    }
    let native = ReplyEncoding { big_endian: cfg!(target_endian = "big"), flaw: None };
    fs::write(stage.daemon_encoding(), serde_json::to_vec(&native)?)?;
    start(stage)?;
    // A program that root starts may go on as another user.
    fs::set_permissions(stage.daemon_socket(), PermissionsExt::from_mode(0o666))?;
    symlink(stage.daemon_socket(), stage.nscd())
}

/// Answers one request, and records in the log that the daemon was asked. A malformed request gets
/// no reply. One in the wrong byte order gets none and is not recorded.
fn answer(mut client: UnixStream, stage: &StageDir) -> io::Result<()> {
    let timeout = Some(Duration::from_secs(2));
    client.set_read_timeout(timeout)?;
    client.set_write_timeout(timeout)?;
    let mut request = [0; 1 << 14];
    client.read_exact(&mut request[..HEADER])?;
    let encoding: ReplyEncoding = serde_json::from_slice(&fs::read(stage.daemon_encoding())?)?;
    let words = request[..HEADER].as_chunks().0.to_vec();
    let number = if encoding.big_endian { i32::from_be_bytes } else { i32::from_le_bytes };
    // The key is read even if there will be no reply. Otherwise the libc would get ECONNRESET, and
    // not the end of the stream.
    let length = HEADER + client.read(&mut request[HEADER..]).unwrap_or(0);
    let kind = number(words[1]);
    let is_swapped = encoding.request(RequestType::UserByName, b"")[..4].iter().rev().eq(&words[0]);
    if MAP_REQUESTS.contains(&kind) || is_swapped {
        return Ok(());
    }
    let key = &request[HEADER..length.max(HEADER + 1) - 1];
    let Some(question) = RequestType::numbered(kind)
        .filter(|&question| encoding.request(question, key) == request[..length])
    else {
        return fs::write(stage.daemon_log(), "");
    };
    let content = Content::new(question.db(), fs::read(stage.daemon_data(question.db()))?);
    let reply = encoding.reply(&content, question, key);
    let is_bad = encoding.flaw.is_some()
        && reply != ReplyEncoding { flaw: None, ..encoding }.reply(&content, question, key);
    fs::write(stage.daemon_log(), if is_bad { "bad" } else { "" })?;
    client.write_all(&reply)
}
