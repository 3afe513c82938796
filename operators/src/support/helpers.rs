//! The spare threads of a run, lent to one operator for work that it waits for.

use scrollql_engine::storage::map_on_threads;
use scrollql_engine::{Context, Result, ThreadPermit};

/// The threads are the run's again when this is dropped. The default has none.
#[derive(Default)]
pub(crate) struct Helpers {
    permits: Vec<ThreadPermit>,
    /// Threads of the run that can do nothing until the work is done, and so leave their cores to it.
    waiting: usize,
}

impl Helpers {
    /// As many as the run can spare, up to `most`.
    pub(crate) fn gather(most: usize, context: &Context) -> Self {
        Self::gather_beside(0, most, context)
    }

    /// The same, and one for each of so many threads that are waiting for the work.
    pub(crate) fn gather_beside(waiting: usize, most: usize, context: &Context) -> Self {
        let most = most.min(context.most_threads() - 1);
        let permits = Vec::from_iter(std::iter::from_fn(|| context.thread_permit()).take(most));
        let helpers = Self { waiting: waiting.min(most - permits.len()), permits };
        if !helpers.is_empty() {
            context.counter("helpers").raise_to(helpers.threads() as u64 - 1);
        }
        helpers
    }

    /// As many as are worth starting for a sort of so many items.
    pub(crate) fn for_sort(items: usize, context: &Context) -> Self {
        const ITEMS_PER_THREAD: usize = 1 << 15;
        Self::gather((items / ITEMS_PER_THREAD).saturating_sub(1), context)
    }

    /// Those that the second task of a [`join`](Self::join) may use in its turn.
    pub(crate) fn beyond_the_first(&self) -> Self {
        Self { permits: Vec::new(), waiting: self.threads().saturating_sub(2) }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.threads() == 1
    }

    /// The helpers and the caller.
    pub(crate) fn threads(&self) -> usize {
        1 + self.permits.len() + self.waiting
    }

    /// A function of each item, in their order. It must not count work, since a counter has one writer.
    pub(crate) fn map<T: Send, U: Send>(
        &self,
        items: impl IntoIterator<Item = T>,
        function: impl Fn(T) -> U + Sync,
    ) -> Vec<U> {
        map_on_threads(Vec::from_iter(items), self.threads(), function)
    }

    /// Does two things side by side, the first on the calling thread. If both fail, the error is the first's.
    pub(crate) fn join(
        &self,
        mut own: impl FnMut() -> Result<()> + Send,
        mut other: impl FnMut() -> Result<()> + Send,
    ) -> Result<()> {
        if self.is_empty() {
            return own().and_then(|()| other());
        }
        let tasks: [&mut (dyn FnMut() -> Result<()> + Send); 2] = [&mut own, &mut other];
        self.map(tasks, |task| task()).into_iter().collect()
    }
}
