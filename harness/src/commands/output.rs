//! Results go to standard output, and progress to standard error.

use std::io::{self, IsTerminal, Write};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use indicatif::ProgressBar;

use crate::model::error::{Context, Result};

/// How often the status is redrawn on a terminal.
const REDRAW_INTERVAL: Duration = Duration::from_millis(200);

/// How often the status is written to anything but a terminal.
const LOG_INTERVAL: Duration = Duration::from_secs(10);

/// Writes results. A reader that has stopped reading is no error.
pub fn print(text: &str) -> Result<()> {
    match anstream::stdout().write_all(text.as_bytes()).and_then(|()| io::stdout().flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        other => other.context("cannot write to standard output"),
    }
}

/// Writes a line to standard error, if that is possible.
pub fn note(text: &str) {
    let _nowhere_else_to_say_it = writeln!(io::stderr(), "{text}");
}

/// Runs `work`, and shows its `status` meanwhile. A terminal gets one line that is redrawn. A log
/// gets a line after `first_delay`, and another at each [`LOG_INTERVAL`].
pub fn with_progress<T>(
    first_delay: Duration,
    status: &(dyn Fn() -> String + Sync),
    work: impl FnOnce() -> T,
) -> T {
    thread::scope(|scope| {
        // The sender is dropped when `work` returns or panics, and that ends the thread.
        let (_sender, done) = mpsc::channel::<()>();
        scope.spawn(move || {
            let line = ProgressBar::new_spinner();
            let is_terminal = io::stderr().is_terminal();
            let mut next_log = Instant::now() + first_delay;
            while done.recv_timeout(REDRAW_INTERVAL) == Err(mpsc::RecvTimeoutError::Timeout) {
                if is_terminal {
                    line.set_message(status());
                } else if Instant::now() >= next_log {
                    note(&status());
                    next_log += LOG_INTERVAL;
                }
            }
            line.finish_and_clear();
        });
        work()
    })
}
