//! Spreads work over one session per core.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

use crate::error::Result;
use crate::session::Session;
use crate::subject::Subject;

pub fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

/// Runs `lane` in `lanes` threads, each with a session, the first with `first`.
pub fn lanes<T: Send>(
    subject: &Subject,
    first: Session,
    lanes: usize,
    lane: impl Fn(&mut Session) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let mut first = Some(first);
    thread::scope(|scope| {
        let start = |_| {
            let (session, lane) = (first.take(), &lane);
            scope.spawn(move || lane(&mut session.map_or_else(|| subject.session(), Ok)?))
        };
        let threads: Vec<_> = (0..lanes.max(1)).map(start).collect();
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect()
    })
}

/// `work` on each item, with the results in the order of the items.
pub fn map<I: Sync, T: Send>(
    subject: &Subject,
    first: Session,
    items: &[I],
    work: impl Fn(&mut Session, &I) -> Result<T> + Sync,
    progress: impl Fn(usize) + Sync,
) -> Result<Vec<T>> {
    let (next, done) = (AtomicUsize::new(0), AtomicUsize::new(0));
    let lane = |session: &mut Session| {
        let mut results = Vec::new();
        loop {
            let index = next.fetch_add(1, Relaxed);
            let Some(item) = items.get(index) else { return Ok(results) };
            results.push((
                index,
                work(session, item).inspect_err(|_| next.store(items.len(), Relaxed))?,
            ));
            progress(done.fetch_add(1, Relaxed) + 1);
        }
    };
    let mut results: Vec<_> = lanes(subject, first, cores().min(8).min(items.len()), lane)?
        .into_iter()
        .flatten()
        .collect();
    results.sort_by_key(|result| result.0);
    Ok(results.into_iter().map(|result| result.1).collect())
}

/// Keeps this thread, and whatever it starts, to one CPU.
pub fn keep_to(cpu: usize) -> rustix::io::Result<()> {
    use rustix::thread::{CpuSet, sched_setaffinity};
    if cpu >= CpuSet::MAX_CPU {
        return Err(rustix::io::Errno::INVAL);
    }
    let mut one = CpuSet::new();
    one.set(cpu);
    sched_setaffinity(None, &one)
}
