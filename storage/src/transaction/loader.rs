//! Adding more entries to an index than fit in memory.
//!
//! Inserting each bufferful as it fills would rewrite most leaves of the index each time, which takes
//! time quadratic in the number of entries. So unless the entries come in key order, each bufferful is
//! sorted into a temporary file, and the index is passed over once, by their merge.

use super::Transaction;
use super::pending::{Entry, Pending};
use super::runs::{BLOCK_BYTES, SortedRuns};
use crate::{Index, Result};

/// However little memory there is, so many runs are merged at once.
const MIN_FAN_IN: usize = 64;

/// The entries that are still to be inserted into one index.
#[derive(Default)]
pub(super) struct Loader {
    /// Those in memory. After an insertion, these are the ones whose keys were taken.
    pub(super) pending: Pending,
    runs: Option<SortedRuns>,
}

/// Which of the entries whose keys are taken an insertion must keep.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Duplicates {
    /// They will be tried again, since their keys may yet be freed.
    All,
    /// The first will be reported.
    Earliest,
}

impl Loader {
    pub(super) fn push(&mut self, entry: Entry<'_>) {
        self.pending.push(entry);
    }

    /// Moves the entries out of memory, either into the index or into a run.
    pub(super) fn make_room(
        &mut self,
        index: &Index,
        transaction: &mut Transaction,
        duplicates: Duplicates,
    ) -> Result<()> {
        let fan_in = (transaction.write_buffer_bytes() / BLOCK_BYTES).max(MIN_FAN_IN);
        let wants_run = match &self.runs {
            Some(runs) => runs.len() + 1 < fan_in,
            None => !self.pending.is_sorted(),
        };
        if wants_run && self.spill(transaction)? {
            return Ok(());
        }
        self.insert_all(index, transaction, duplicates)
    }

    /// Moves every entry into the index, except those whose keys are taken.
    pub(super) fn insert_all(
        &mut self,
        index: &Index,
        transaction: &mut Transaction,
        duplicates: Duplicates,
    ) -> Result<()> {
        if self.runs.is_some() {
            self.spill(transaction)?;
        }
        if let Some(runs) = self.runs.take() {
            let unspilled = std::mem::take(&mut self.pending);
            self.pending = insert_runs(runs, index, transaction, duplicates)?;
            unspilled.entries().for_each(|entry| self.pending.push(entry));
        }
        self.pending.insert_into(index, transaction)
    }

    /// Returns false, and keeps the entries, if there is no temporary space for them. A write needs
    /// none: it is only slower without.
    fn spill(&mut self, transaction: &Transaction) -> Result<bool> {
        let store = &transaction.writer_lock.0.store;
        if self.runs.is_none() && store.pager.is_some() {
            self.runs = store.options.temporary_space.create().ok().map(SortedRuns::new);
        }
        let Some(runs) = &mut self.runs else { return Ok(false) };
        let sorted = self.pending.in_key_order(store.options.threads.get(), &transaction.cancel)?;
        let is_spilled = runs.push(sorted).is_ok();
        if is_spilled {
            self.pending.clear();
        }
        Ok(is_spilled)
    }
}

/// Returns the entries whose keys were taken.
fn insert_runs(
    runs: SortedRuns,
    index: &Index,
    transaction: &mut Transaction,
    duplicates: Duplicates,
) -> Result<Pending> {
    let buffer_bytes = transaction.sort_buffer_bytes() / 4;
    let mut refused = Pending::default();
    let mut insert = |buffer: &mut Pending| {
        buffer.insert_into(index, transaction)?;
        buffer.entries().for_each(|entry| refused.push(entry));
        buffer.clear();
        if duplicates == Duplicates::Earliest {
            let all = std::mem::take(&mut refused);
            all.earliest().into_iter().for_each(|entry| refused.push(entry));
        }
        Ok(())
    };
    let mut buffer = Pending::default();
    runs.merge(|entry| {
        buffer.push(entry);
        if buffer.size() > buffer_bytes { insert(&mut buffer) } else { Ok(()) }
    })?;
    insert(&mut buffer)?;
    Ok(refused)
}
