//! How many threads are waiting for a hash table, and so leave their cores to its building.

use std::sync::atomic::{AtomicUsize, Ordering};

#[derive(Default)]
pub(super) struct Waiters(AtomicUsize);

impl Waiters {
    pub(super) fn count(&self) -> usize {
        self.0.load(Ordering::Relaxed)
    }

    /// Counts the calling thread for as long as it waits.
    pub(super) fn during<T>(&self, wait: impl FnOnce() -> T) -> T {
        self.0.fetch_add(1, Ordering::Relaxed);
        let outcome = wait();
        self.0.fetch_sub(1, Ordering::Relaxed);
        outcome
    }
}
