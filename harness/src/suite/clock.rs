//! The clock behind `--time`.
//!
//! Tests set `PWCONFORM_FAKE_CLOCK` to a number of milliseconds. The clock then stands still, but
//! for moving on by that much after each case and each experiment, so the machine's speed has no say.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

static FAKE_STEP: LazyLock<Option<Duration>> = LazyLock::new(|| {
    Some(Duration::from_millis(std::env::var("PWCONFORM_FAKE_CLOCK").ok()?.parse().ok()?))
});
static TICKS: AtomicU32 = AtomicU32::new(0);

/// The time since the clock was first read.
fn now() -> Duration {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    FAKE_STEP.map_or_else(|| START.elapsed(), |step| step.saturating_mul(TICKS.load(Relaxed)))
}

/// Notes that a case or an experiment has ended, which moves the fake clock.
pub fn tick() {
    TICKS.fetch_add(1, Relaxed);
}

/// After how long a check that has failed stops.
#[derive(Clone, Copy, Debug)]
pub enum TimeLimit {
    /// The user has chosen none. The time stretches on a busy machine.
    Default,
    /// This long, by the clock on the wall.
    Given(Duration),
}

const DEFAULT_TIME: Duration = Duration::from_secs(50);

/// The default time stretches to at most this many times its length.
const MOST_STRETCH: f64 = 4.0;

impl TimeLimit {
    /// The deadline for work that starts now.
    pub fn start(self) -> Deadline {
        match self {
            Self::Default => Deadline::after_own_time(DEFAULT_TIME),
            Self::Given(allowed) => Deadline::after(allowed),
        }
    }
}

/// A time by which work has to end.
#[derive(Clone)]
pub struct Deadline {
    start: Duration,
    allowed: Duration,
    /// Set if the time is to stretch on a busy machine.
    load: Option<Load>,
}

impl Deadline {
    /// So long from now, by the clock on the wall.
    pub fn after(allowed: Duration) -> Self {
        Self { start: now(), allowed, load: None }
    }

    /// The same, but longer by as much as other work slows this thread down, so that a busy machine
    /// does not pass for a slow target.
    fn after_own_time(allowed: Duration) -> Self {
        Self {
            load: Load::of_this_thread().filter(|_| FAKE_STEP.is_none()),
            ..Self::after(allowed)
        }
    }

    /// The time when this share of it has gone.
    pub fn share(&self, share: f64) -> Self {
        Self { allowed: self.allowed.mul_f64(share), ..self.clone() }
    }

    pub fn extended_by(&self, more: Duration) -> Self {
        Self { allowed: self.allowed + more, ..self.clone() }
    }

    pub fn has_passed(&self) -> bool {
        let elapsed = now().saturating_sub(self.start);
        let slowdown =
            || self.load.as_ref().and_then(Load::slowdown).unwrap_or(1.0).min(MOST_STRETCH);
        elapsed >= self.allowed && elapsed.as_secs_f64() >= self.allowed.as_secs_f64() * slowdown()
    }
}

/// The kernel's account of how long a thread has run, and how long it has waited for a CPU.
#[derive(Clone)]
struct Load {
    schedstat: Arc<File>,
    at_start: (f64, f64),
}

fn ran_and_waited(schedstat: &File) -> Option<(f64, f64)> {
    let mut text = [0; 96];
    let length = schedstat.read_at(&mut text, 0).ok()?;
    let mut numbers = str::from_utf8(&text[..length]).ok()?.split(' ');
    Some((numbers.next()?.parse().ok()?, numbers.next()?.parse().ok()?))
}

impl Load {
    fn of_this_thread() -> Option<Self> {
        let schedstat = File::open("/proc/thread-self/schedstat").ok()?;
        Some(Self { at_start: ran_and_waited(&schedstat)?, schedstat: schedstat.into() })
    }

    /// Time waited over time run. It is below 1 for a thread that shares the CPUs with only its own
    /// workers.
    fn slowdown(&self) -> Option<f64> {
        let (ran, waited) = ran_and_waited(&self.schedstat)?;
        Some((waited - self.at_start.1) / (ran - self.at_start.0).max(1.0))
    }
}
