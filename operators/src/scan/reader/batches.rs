//! A reader's entries as vectors.

use std::ops::Range;
use std::sync::Arc;

use scrollql_engine::storage::SelectionVector;
use scrollql_engine::{Batch, Direction, Result, Vector};

use super::{ENTRY_FILTER, Reader, SORT_KEYS, closed};
use crate::scan::Side;

/// Fewer entries than this are quicker to read one at a time.
const LEAST_BATCHED: u64 = 128;

/// Consecutive entries, of which the filter has dropped some.
pub(crate) struct Entries {
    /// Its columns are the fields of the index's entries.
    pub(crate) batch: Batch,
    /// Of all that were tested.
    pub(crate) offsets: Range<u64>,
    /// The position in the batch's vectors of the first of those.
    first_position: usize,
}

impl Entries {
    /// The offsets of the entries that have passed, in rising order.
    pub(crate) fn passed(&self) -> impl Iterator<Item = u64> {
        self.batch.selection().iter().map(|position| self.offset_at(position))
    }

    #[inline]
    pub(crate) fn offset_at(&self, position: usize) -> u64 {
        self.offsets.start + position.abs_diff(self.first_position) as u64
    }
}

impl Reader {
    /// Whether there are enough entries for batches, and the filter needs nothing else.
    pub(crate) fn suits_batches(&mut self) -> bool {
        self.context.uses_batches()
            && self.source.row_filter.expressions().is_empty()
            && self.len().is_ok_and(|len| len >= LEAST_BATCHED)
    }

    /// Tests the first entries at some offsets, and gives some fields of those that pass. They count as read.
    pub(crate) fn read_batch(
        &mut self,
        offsets: Range<u64>,
        fields: impl Iterator<Item = usize>,
    ) -> Result<Entries> {
        let entries = self.read_uncounted(offsets, fields)?;
        self.context.note_batch_read((entries.offsets.end - entries.offsets.start) as usize)?;
        Ok(entries)
    }

    /// The same for a helper, whose caller counts the entries.
    pub(crate) fn read_uncounted(
        &mut self,
        offsets: Range<u64>,
        fields: impl Iterator<Item = usize>,
    ) -> Result<Entries> {
        let mut entries = self.test_entries(offsets)?;
        if !entries.batch.is_empty() {
            self.add_fields(&mut entries.batch, fields)?;
        }
        Ok(entries)
    }

    /// Runs the terms of the filter that the index can answer. It stops before an entry that raises an error, and
    /// fails if that is the first. The reader does not move.
    pub(super) fn test_entries(&mut self, offsets: Range<u64>) -> Result<Entries> {
        let most = (offsets.end - offsets.start).min(self.context.batch_rows() as u64);
        let direction = self.source.direction;
        let (span, passed) = self.span_at(offsets.start)?;
        let rank = span.start + passed;
        let wanted = match direction {
            Direction::Forward => rank..span.end.min(rank + most),
            Direction::Backward => span.start.max((rank + 1).saturating_sub(most))..rank + 1,
        };
        let cursors = self.cursors.as_mut().ok_or_else(closed)?;
        let segments = match &mut cursors.segments {
            Some(segments) => segments,
            None => {
                cursors.segments.insert(Box::new(cursors.snapshot.segments(self.source.index())?))
            }
        };
        if let Some((_, prefetched)) = cursors.ahead.as_deref_mut() {
            prefetched.add(segments.read_ahead(span, direction));
        }
        let ranks = segments.visit(wanted, direction)?;
        let [start, end] =
            [ranks.start, ranks.end].map(|rank| (rank - segments.first_rank()) as usize);
        let selection = match direction {
            Direction::Forward => SelectionVector::Range(start..end),
            Direction::Backward => {
                SelectionVector::Listed((start as u32..end as u32).rev().collect())
            }
        };
        let mut entries = Entries {
            first_position: selection.get(0),
            offsets: offsets.start..offsets.start + selection.len() as u64,
            batch: Batch::selecting(selection),
        };
        if self.source.is_filtered() {
            let source = Arc::clone(&self.source);
            self.add_fields(&mut entries.batch, source.tested_fields.iter().copied())?;
            if let Some(rest) = self.evaluators[ENTRY_FILTER].filter(&mut entries.batch)? {
                entries.offsets.end = entries.offset_at(rest.selection().get(0));
            }
        }
        Ok(entries)
    }

    fn add_fields(&mut self, batch: &mut Batch, fields: impl Iterator<Item = usize>) -> Result<()> {
        let cursors = self.cursors.as_mut().ok_or_else(closed)?;
        let segments = cursors.segments.as_mut().ok_or_else(closed)?;
        for field in fields {
            if batch.unselected_if_any(field).is_none() {
                batch.set_column(field, segments.column(field)?);
            }
        }
        Ok(())
    }

    /// Like [`read_batch`](Self::read_batch), but gives the sort keys of the entries that pass. `None` if they need
    /// more than the index.
    pub(in crate::scan) fn read_sort_keys(
        &mut self,
        offsets: Range<u64>,
    ) -> Result<Option<SortKeys>> {
        if self.source.sort_side == Side::Row || !self.suits_batches() {
            return Ok(None);
        }
        let fields = Vec::from_iter(self.evaluators[SORT_KEYS].columns());
        let mut entries = self.read_batch(offsets, fields.into_iter())?;
        let mut values = Vec::new();
        if !entries.batch.is_empty() {
            values = self.evaluators[SORT_KEYS].evaluate(&entries.batch)?;
            if let Some(rest) = entries.batch.split_off(values[0].len()) {
                entries.offsets.end = entries.offset_at(rest.selection().get(0));
            }
        }
        Ok(Some(SortKeys { entries, values }))
    }
}

pub(in crate::scan) struct SortKeys {
    pub(in crate::scan) entries: Entries,
    pub(in crate::scan) values: Vec<Arc<Vector>>,
}
