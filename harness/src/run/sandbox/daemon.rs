//! Plays nscd for a worker, from the files that the worker has staged.

use std::io::{self, Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::time::Duration;
use std::{fs, thread};

use super::stage::StageDir;
use crate::model::case::{Content, Manner, Question};

/// The requests for a shared map, which are declined.
const MAPS: [i32; 2] = [11, 12];

/// Listens for as long as this process lives. A libc gets there only while `StageDir::nscd` leads
/// there.
pub fn start(stage: &StageDir) -> io::Result<()> {
    let (listener, stage) = (UnixListener::bind(stage.daemon_socket())?, stage.clone());
    let serve = move || {
        for client in listener.incoming().flatten() {
            let _client_may_leave = answer(client, &stage);
        }
    };
    thread::Builder::new().spawn(serve).map(drop)
}

/// A malformed request gets no reply. One in the other byte order does not even count as asked.
fn answer(mut client: UnixStream, stage: &StageDir) -> io::Result<()> {
    let (mut request, timeouts) = ([0; 1 << 14], Some(Duration::from_secs(2)));
    client.set_read_timeout(timeouts).and(client.set_write_timeout(timeouts))?;
    client.read_exact(&mut request[..12])?;
    let manner: Manner = serde_json::from_slice(&fs::read(stage.daemon_manner())?)?;
    let words = request[..12].as_chunks().0.to_vec();
    let number = if manner.big_endian { i32::from_be_bytes } else { i32::from_le_bytes };
    // The rest is taken in any event, so that the libc meets an end and not a reset.
    let length = 12 + client.read(&mut request[12..]).unwrap_or(0);
    let kind = number(words[1]);
    let is_foreign = manner.request(Question::UserByName, b"")[..4].iter().rev().eq(&words[0]);
    if MAPS.contains(&kind) || is_foreign {
        return Ok(());
    }
    let key = &request[12..length.max(13) - 1];
    let Some(question) =
        Question::numbered(kind).filter(|&it| manner.request(it, key) == request[..length])
    else {
        return fs::write(stage.daemon_log(), "");
    };
    let content = Content::new(question.db(), fs::read(stage.daemon_data(question.db()))?);
    let reply = manner.reply(&content, question, key);
    let is_bad = manner.flaw.is_some()
        && reply != Manner { flaw: None, ..manner }.reply(&content, question, key);
    fs::write(stage.daemon_log(), if is_bad { "bad" } else { "" })?;
    client.write_all(&reply)
}
