//! The mechanisms that a plan can do without, and what a statement may use of them.

use scrollql_engine::{Environment, Estimate};

use crate::parse::Hints;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Mechanism {
    Batches,
    Bitmaps,
    Blocks,
    Caches,
    Eager,
    Merged,
    MergeJoins,
    Parallel,
    Pauses,
    Prefetch,
    Runs,
    Unnest,
    Weights,
}

impl Mechanism {
    /// As a hint names them.
    pub(crate) const NAMED: [(&str, Self); 13] = [
        ("BATCHES", Self::Batches),
        ("BITMAPS", Self::Bitmaps),
        ("BLOCKS", Self::Blocks),
        ("CACHES", Self::Caches),
        ("EAGER", Self::Eager),
        ("MERGED", Self::Merged),
        ("MERGE_JOINS", Self::MergeJoins),
        ("PARALLEL", Self::Parallel),
        ("PAUSES", Self::Pauses),
        ("PREFETCH", Self::Prefetch),
        ("RUNS", Self::Runs),
        ("UNNEST", Self::Unnest),
        ("WEIGHTS", Self::Weights),
    ];
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Policy {
    #[default]
    WhereItPays,
    Never,
    WhereverItCan,
}

/// What a plan may expect to run with.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Resources {
    pub(crate) threads: usize,
    pub(crate) memory: usize,
}

impl Resources {
    pub(crate) fn of(environment: &Environment, hints: &Hints) -> Self {
        let threads = environment.threads.map_or(1, usize::from);
        Self {
            threads: hints.most_threads.map_or(threads, |most| threads.min(most.get())),
            memory: environment.memory.limit(),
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

impl Hints {
    pub(crate) fn policy(&self, mechanism: Mechanism) -> Policy {
        self.policies[mechanism as usize]
    }

    pub(crate) fn uses(&self, mechanism: Mechanism, pays: impl FnOnce() -> bool) -> bool {
        match self.policy(mechanism) {
            Policy::WhereItPays => pays(),
            policy => policy == Policy::WhereverItCan,
        }
    }

    /// The cost by which a plan that uses a mechanism competes, if it may.
    pub(crate) fn handicap(&self, mechanism: Mechanism, estimate: Estimate) -> Option<Estimate> {
        match self.policy(mechanism) {
            Policy::WhereItPays => Some(estimate),
            Policy::WhereverItCan => Some(Estimate::streaming(estimate.rows, 0.0, 1e-6)),
            Policy::Never => None,
        }
    }
}
