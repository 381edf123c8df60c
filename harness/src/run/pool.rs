//! Spreads work over a session for each core, and one to use the time that they spend waiting.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

use super::session::Session;
use crate::model::error::Result;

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

    /// Runs `lane` up to `lanes` times at once, each with a session.
    pub fn lanes<T: Send>(
        &mut self,
        lanes: usize,
        lane: impl Fn(&mut Session) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        while let Some(session) = (self.0.len() < lanes).then(|| self.0[0].sibling()).flatten() {
            self.0.push(session?);
        }
        let (first, others) = self.0.split_at_mut(1);
        thread::scope(|scope| {
            let others = others.iter_mut().take(lanes.saturating_sub(1));
            let threads: Vec<_> = others.map(|session| scope.spawn(|| lane(session))).collect();
            let join = |thread: thread::ScopedJoinHandle<'_, _>| {
                thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            };
            [lane(&mut first[0])].into_iter().chain(threads.into_iter().map(join)).collect()
        })
    }

    /// `work` on each item, with the results in the order of the items.
    pub fn map<I: Sync, T: Send>(
        &mut self,
        items: &[I],
        work: impl Fn(&mut Session, &I) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let next = AtomicUsize::new(0);
        let lane = |session: &mut Session| {
            let mut results = Vec::new();
            loop {
                let index = next.fetch_add(1, Relaxed);
                let Some(item) = items.get(index) else { return Ok(results) };
                let result = work(session, item).inspect_err(|_| next.store(items.len(), Relaxed));
                results.push((index, result?));
            }
        };
        // A spare session makes up for its start only over many items.
        let most = cores().min(4) + usize::from(items.len() > 200);
        let lanes = self.lanes(most.min(items.len()), lane)?;
        let mut results: Vec<_> = lanes.into_iter().flatten().collect();
        results.sort_by_key(|(index, _)| *index);
        Ok(results.into_iter().map(|(_, result)| result).collect())
    }
}
