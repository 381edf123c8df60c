//! Spreads work over several sessions on one target, each in a thread of its own.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

use super::session::Session;
use crate::model::error::Result;

/// [`Pool::map`] uses a session for each core, up to this many.
const MOST_CORES: usize = 4;

/// Over more items than this, one further session uses the time that the others spend waiting. Over
/// fewer it would not make up for the time that it takes to start.
const MANY_ITEMS: usize = 200;

/// How many CPUs this process may use.
pub fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

/// Sessions on one target. There is always one, and more are started as work needs them.
pub struct Pool(Vec<Session>);

impl Pool {
    pub fn new(first: Session) -> Self {
        Self(vec![first])
    }

    pub fn first(&mut self) -> &mut Session {
        &mut self.0[0]
    }

    /// Runs `work` in up to `count` threads at once, each with a session of its own. It uses fewer
    /// if the target allows no further session.
    pub fn in_parallel<T: Send>(
        &mut self,
        count: usize,
        work: impl Fn(&mut Session) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        while self.0.len() < count
            && let Some(session) = self.0[0].sibling()
        {
            self.0.push(session?);
        }
        let (first, others) = self.0.split_at_mut(1);
        thread::scope(|scope| {
            let others = others.iter_mut().take(count.saturating_sub(1));
            let threads: Vec<_> = others.map(|session| scope.spawn(|| work(session))).collect();
            let join = |thread: thread::ScopedJoinHandle<'_, _>| {
                thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            };
            [work(&mut first[0])].into_iter().chain(threads.into_iter().map(join)).collect()
        })
    }

    /// Does `work` on each item, and gives the results in the order of the items. After an error it
    /// starts on no further item.
    pub fn map<I: Sync, T: Send>(
        &mut self,
        items: &[I],
        work: impl Fn(&mut Session, &I) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let next = AtomicUsize::new(0);
        let take_items = |session: &mut Session| {
            let mut results = Vec::new();
            loop {
                let index = next.fetch_add(1, Relaxed);
                let Some(item) = items.get(index) else { return Ok(results) };
                let result = work(session, item).inspect_err(|_| next.store(items.len(), Relaxed));
                results.push((index, result?));
            }
        };
        let sessions = cores().min(MOST_CORES) + usize::from(items.len() > MANY_ITEMS);
        let by_session = self.in_parallel(sessions.min(items.len()), take_items)?;
        let mut results: Vec<_> = by_session.into_iter().flatten().collect();
        results.sort_by_key(|(index, _)| *index);
        Ok(results.into_iter().map(|(_, result)| result).collect())
    }
}
