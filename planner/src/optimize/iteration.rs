//! Where the mechanisms of nested iteration pay. They change neither rows nor any order that is
//! relied on, so they are chosen for the plan that has won the search, as it is [refined](super::refine).

use scrollql_engine::Estimate;
use scrollql_engine::storage::{Index, Prefetcher};
use scrollql_operators::{SpoolMode, cost};

use super::{Goal, Optimizer};
use crate::hints::Mechanism;
use crate::logical::{ColumnId, Query};
use crate::physical::{Node, TableRef};

/// What a copied row is taken to fill, with the structures around it.
pub(super) const ROW_BYTES: f64 = 96.0;
/// What a lookup in a cache costs. A cheaper inner plan is simply run again.
pub(super) const CACHE_LOOKUP: f64 = 12.0;
/// Below this, a table's upper levels and much of the rest stay in the processor's caches, and
/// seeks in key order are no quicker than any others.
const LARGE_TABLE: f64 = 200_000.0;
const LARGE_BATCH: usize = 16_384;
const LARGE_WINDOW: usize = 65_536;
/// How many rows a prefetch runs ahead, if the cache has room for their leaves.
const PREFETCH_ROWS: usize = 128;
/// Work that takes a millisecond or more, and so repays a thread.
const THREAD_WORK: f64 = 100_000.0;
/// What it costs to pass a row between threads.
const EXCHANGE_ROW: f64 = 6.0;

/// What the consumer of a plan will do with it.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Usage {
    /// Anything that its capabilities allow, so they must be kept.
    Scrolled,
    /// Reads forward, and may stop soon.
    Some,
    All,
    AllInAnyOrder,
}

impl Usage {
    pub(super) fn of(goal: Goal, query: &Query, node: &Node<'_>) -> Self {
        match goal {
            Goal::All if query.order.is_empty() => Self::AllInAnyOrder,
            Goal::All => Self::All,
            Goal::Count if !node.is_positional() => Self::AllInAnyOrder,
            Goal::Dynamic => Self::Scrolled,
            Goal::Count | Goal::Scroll | Goal::Slice(_) | Goal::First(_) => {
                Self::forward_unless_positional(node)
            }
        }
    }

    pub(super) fn forward_unless_positional(node: &Node<'_>) -> Self {
        if node.is_positional() { Self::Scrolled } else { Self::Some }
    }

    pub(super) fn in_order(self) -> Self {
        if self == Self::AllInAnyOrder { Self::All } else { self }
    }
}

/// An inner plan that is about to be run for each row of an outer one.
pub(super) struct Iteration<'i> {
    pub(super) outer_rows: f64,
    /// The outer row's columns that it uses.
    pub(super) keys: &'i [ColumnId],
    /// The most sets of values that those can have, by where in the outer plan they come from.
    pub(super) most_keys: f64,
    pub(super) inner: Estimate,
    /// Whether the same values may come again when the outer plan is itself run again. They cannot
    /// if a cache further out is keyed by no more than the inner plan uses: that one dominates.
    pub(super) recurs: bool,
    pub(super) usage: Usage,
}

impl Iteration<'_> {
    /// One of which nothing more is known.
    pub(super) fn of_rows(outer_rows: f64, usage: Usage) -> Self {
        let inner = Estimate::default();
        Self { outer_rows, keys: &[], most_keys: outer_rows, inner, recurs: false, usage }
    }
}

/// How an inner plan's results are used again.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reuse {
    None,
    Lookup,
    /// Only the last is kept, and the outer rows are sorted in runs through a window of this size.
    LastInRuns(usize),
}

impl Optimizer<'_> {
    /// How many different sets of values the outer rows have.
    pub(super) fn distinct_outer_keys(self, iteration: &Iteration<'_>) -> f64 {
        let Iteration { outer_rows, keys, most_keys, .. } = *iteration;
        let each = keys.iter().map(|id| self.distinct_in_stored(*id).unwrap_or(outer_rows.sqrt()));
        each.product::<f64>().min(most_keys)
    }

    /// Whether no two outer rows are expected to have the same values.
    fn has_unique_keys(self, iteration: &Iteration<'_>) -> bool {
        let origins = || iteration.keys.iter().filter_map(|id| self.columns[*id].origin.as_ref());
        origins().any(|(table, _)| {
            let is_among = |column: usize| {
                origins()
                    .any(|(other, position)| other.name() == table.name() && *position == column)
            };
            let is_key = |index: &Index| {
                index.is_unique() && index.key().iter().all(|key| is_among(key.column))
            };
            table.indexes().iter().any(is_key) && iteration.outer_rows <= self.table_size(table)
        })
    }

    pub(super) fn reuse(self, iteration: &Iteration<'_>) -> Reuse {
        let Iteration { outer_rows, keys, inner, recurs, usage, .. } = iteration;
        let distinct = self.distinct_outer_keys(iteration);
        let is_unique = self.has_unique_keys(iteration);
        let repeats = *recurs || (!keys.is_empty() && !is_unique && *outer_rows >= 4.0);
        let pays = repeats && inner.total() >= CACHE_LOOKUP + 2.0 * inner.rows;
        let fits = self.resources.has_room_for(distinct * (1.0 + inner.rows) * ROW_BYTES);
        if *usage == Usage::AllInAnyOrder
            && !keys.is_empty()
            && self.hints.uses(Mechanism::Runs, || pays && !fits && distinct < *outer_rows)
        {
            Reuse::LastInRuns(self.resources.rows_at_once(LARGE_WINDOW))
        } else if self.hints.uses(Mechanism::Caches, || pays) {
            Reuse::Lookup
        } else {
            Reuse::None
        }
    }

    /// Whether to compute a subquery for all outer values at once, at the given cost.
    pub(super) fn unnests(self, iteration: &Iteration<'_>, grouping: Estimate) -> bool {
        let outer = Estimate::list(iteration.outer_rows, 0.0, 0.0);
        let iterating = self.distinct_outer_keys(iteration) * iteration.inner.total()
            + outer.rows * CACHE_LOOKUP / 2.0;
        iteration.usage >= Usage::All
            && self.hints.uses(Mechanism::Unnest, || {
                cost::hash_join(outer, grouping, outer.rows).total() < iterating
            })
    }

    /// The size of the batches in which to seek a table, if that pays.
    pub(super) fn batch_size(
        self,
        iteration: &Iteration<'_>,
        table: TableRef<'_>,
        index: &Index,
    ) -> Option<usize> {
        let rows = self.resources.rows_at_once(LARGE_BATCH);
        let is_large =
            || self.table_size(&table.stored.table) >= LARGE_TABLE || self.outgrows_cache(index);
        let pays = || {
            iteration.usage >= Usage::All
                && iteration.outer_rows.min(rows as f64) >= 2048.0
                && is_large()
        };
        (iteration.usage > Usage::Scrolled && self.hints.uses(Mechanism::Batches, pays))
            .then_some(rows)
    }

    /// Carrying saves the matching, and costs the sharing of duplicates.
    pub(super) fn carries(self, iteration: &Iteration<'_>) -> bool {
        let window = iteration.outer_rows.min(LARGE_BATCH as f64);
        iteration.usage == Usage::AllInAnyOrder && self.distinct_outer_keys(iteration) >= window
    }

    /// Whether an inner input that is read whole for each outer row should be for each block of them.
    pub(super) fn blocks(self, iteration: &Iteration<'_>, source: Estimate) -> bool {
        let pays = || {
            iteration.usage >= Usage::All
                && iteration.outer_rows >= 4.0
                && !self.resources.has_room_for(source.rows * ROW_BYTES)
        };
        iteration.usage > Usage::Scrolled && self.hints.uses(Mechanism::Blocks, pays)
    }

    fn outgrows_cache(self, index: &Index) -> bool {
        self.snapshot.cursor(index).and_then(|cursor| cursor.outgrows_cache()).unwrap_or(false)
    }

    /// Chooses the buffer between a prefetch and the index seeks that it runs ahead of. `None` if a prefetch
    /// does not pay.
    pub(super) fn prefetch(self, seeks: f64, index: &Index, usage: Usage) -> Option<SpoolMode> {
        let pays = || self.resources.threads > 1 && seeks >= 8.0 && self.outgrows_cache(index);
        (usage > Usage::Scrolled && self.hints.uses(Mechanism::Prefetch, pays)).then_some(())?;
        let rows = Prefetcher::reach(&self.snapshot.cursor(index).ok()?).min(PREFETCH_ROWS);
        let is_short = seeks <= 2.0 * rows as f64;
        Some(if is_short { SpoolMode::Batch(2 * rows) } else { SpoolMode::Window(rows) })
    }

    pub(super) fn reads_ahead(self, scan: Estimate, index: &Index, usage: Usage) -> bool {
        let pays = || {
            self.resources.threads > 1
                && usage >= Usage::All
                && scan.total() >= 5000.0
                && self.outgrows_cache(index)
        };
        self.hints.uses(Mechanism::Prefetch, pays)
    }

    /// Whether an outer sort of so many rows holds enough memory to be paused for an inner one.
    pub(super) fn pauses(self, outer_rows: f64, usage: Usage) -> bool {
        usage > Usage::Scrolled
            && self.hints.uses(Mechanism::Pauses, || {
                !self.resources.has_room_for(2.0 * outer_rows * ROW_BYTES)
            })
    }

    /// Whether some rows are sure to fit in memory. Their cost stands in for their number, which
    /// it bounds however wrong the guesses are.
    pub(super) fn surely_fits(self, rows: Estimate) -> bool {
        self.resources.has_room_for(rows.total() * ROW_BYTES)
    }

    /// Whether to run a pipeline on several threads, each of which pays its set-up.
    pub(super) fn parallelizes(self, pipeline: Estimate, usage: Usage) -> bool {
        let work = pipeline.total() - pipeline.setup;
        let pays = || work >= THREAD_WORK.max(pipeline.rows * EXCHANGE_ROW).max(pipeline.setup);
        self.resources.threads > 1
            && usage >= Usage::All
            && self.hints.uses(Mechanism::Parallel, pays)
    }
}
