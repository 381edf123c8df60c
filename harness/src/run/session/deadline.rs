//! A time by which work has to end.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::time::{Duration, Instant};

#[derive(Clone)]
pub struct Deadline {
    start: Instant,
    allowed: Duration,
    /// The kernel's account of the thread that set it, and what that said at the start.
    account: Option<(Arc<File>, [f64; 2])>,
}

/// For how long the thread has run, and for how long it has waited for a CPU.
fn read(account: &File) -> Option<[f64; 2]> {
    let mut text = [0; 96];
    let length = account.read_at(&mut text, 0).ok()?;
    let mut numbers = str::from_utf8(&text[..length]).ok()?.split(' ').map(|it| it.parse().ok());
    Some([numbers.next()??, numbers.next()??])
}

impl Deadline {
    /// By the clock on the wall.
    pub fn at(start: Instant, allowed: Duration) -> Self {
        Self { start, allowed, account: None }
    }

    /// From now, and longer by as much as other work slows this thread down, so that a busy
    /// machine does not pass for a slow target.
    pub fn of_own_time(allowed: Duration) -> Self {
        let file = File::open("/proc/thread-self/schedstat").ok();
        let account = file.and_then(|file| read(&file).map(|first| (file.into(), first)));
        Self { start: Instant::now(), allowed, account }
    }

    /// The time when this share of it has gone.
    pub fn share(&self, share: f64) -> Self {
        Self { allowed: self.allowed.mul_f64(share), ..self.clone() }
    }

    pub fn has_passed(&self) -> bool {
        let elapsed = self.start.elapsed();
        elapsed >= self.allowed
            && elapsed.as_secs_f64() >= self.allowed.as_secs_f64() * self.stretch().unwrap_or(1.0)
    }

    /// A thread that shares the CPUs with only its own workers waits for less time than it runs.
    fn stretch(&self) -> Option<f64> {
        let (file, [ran_before, waited_before]) = self.account.as_ref()?;
        let [ran, waited] = read(file)?;
        Some((waited - waited_before) / (ran - ran_before).max(1.0))
    }
}
