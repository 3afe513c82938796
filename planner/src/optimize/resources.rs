//! The threads and memory that a plan is chosen for.

use scrollql_engine::Environment;

use crate::hints::Hints;

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Resources {
    pub(crate) threads: usize,
    pub(crate) memory: usize,
    pub(crate) has_kept_lists: bool,
}

impl Resources {
    pub(crate) fn of(environment: &Environment, hints: &Hints) -> Self {
        let threads = environment.threads.map_or(1, usize::from);
        Self {
            threads: hints.most_threads.map_or(threads, |most| threads.min(most.get())),
            memory: environment.memory.limit(),
            has_kept_lists: !environment.forgoes_kept_lists,
        }
    }

    /// Whether some bytes would stay in memory beside the rest of a plan.
    pub(crate) fn has_room_for(self, bytes: f64) -> bool {
        bytes <= self.memory as f64 / 4.0
    }

    /// How many rows to hold in a batch or a window, which cannot spill.
    pub(crate) fn rows_at_once(self, most: usize) -> usize {
        const BYTES_PER_ROW: usize = 256;
        (self.memory / 16 / BYTES_PER_ROW).clamp(2, most)
    }
}
