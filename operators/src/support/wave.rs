//! Batches that are held back until there are enough for threads to share.

use std::sync::Arc;

use scrollql_engine::{Context, Reservation, Result, Vector};

use super::helpers::Helpers;

/// A long wave touches each part of a hash table many times while that part is in the processor's caches.
const LONG: usize = 1 << 20;
/// A wave that passes from thread to thread should itself stay in those caches.
const SHORT: usize = 1 << 15;
const MOST_BATCHES: usize = 1024;
/// What the work on a wave holds for each row, besides a copy of its values.
const SCRATCH_BYTES_PER_ROW: usize = 64;

/// More threads than this would have less than a batch or two of a wave each.
pub(crate) const MOST_HELPERS: usize = 15;

/// How much of a wave one batch fills.
#[derive(Clone, Copy)]
pub(crate) struct Extent {
    rows: usize,
    bytes: usize,
}

impl Extent {
    pub(crate) fn of<'v>(rows: usize, vectors: impl IntoIterator<Item = &'v Arc<Vector>>) -> Self {
        let values: usize = vectors.into_iter().map(|values| values.size()).sum();
        Self { rows, bytes: 2 * values + rows * SCRATCH_BYTES_PER_ROW }
    }
}

/// Without helpers, a wave is one batch.
pub(crate) struct Wave<T> {
    pub(crate) batches: Vec<T>,
    pub(crate) helpers: Helpers,
    filled: Extent,
    most_rows: usize,
    is_full: bool,
    memory: Reservation,
}

impl<T> Wave<T> {
    pub(crate) fn new(helpers: Helpers, context: &Context) -> Self {
        let most_rows = if helpers.is_empty() { 0 } else { LONG };
        Self { helpers, most_rows, ..Self::for_pipeline(context) }
    }

    /// A wave for one thread to work on while others work on those before and after it.
    pub(crate) fn for_pipeline(context: &Context) -> Self {
        Self {
            batches: Vec::new(),
            helpers: Helpers::default(),
            most_rows: SHORT,
            filled: Extent { rows: 0, bytes: 0 },
            is_full: false,
            memory: context.reservation(),
        }
    }

    pub(crate) fn push(&mut self, batch: T, extent: Extent) {
        self.batches.push(batch);
        self.filled.rows += extent.rows;
        self.filled.bytes += extent.bytes;
        self.is_full = self.filled.rows >= self.most_rows
            || self.batches.len() >= MOST_BATCHES
            || !self.memory.try_grow_to(self.filled.bytes);
    }

    pub(crate) fn is_full(&self) -> bool {
        self.is_full
    }

    pub(crate) fn rows(&self) -> usize {
        self.filled.rows
    }

    /// Calls `read`, which pushes a batch or returns false, until the wave is full. Returns what it last did.
    ///
    /// The batches before an error stay in the wave. The caller works on them before it raises the error, since
    /// one of them may raise an earlier one.
    pub(crate) fn fill(&mut self, mut read: impl FnMut(&mut Self) -> Result<bool>) -> Result<bool> {
        while !self.is_full {
            if !read(self)? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
