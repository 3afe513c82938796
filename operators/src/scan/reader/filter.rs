//! Testing a reader's entries for a parent that takes rows: one by one at first, and ahead of it in batches once it is
//! clearly scanning.

use std::ops::Range;

use fixedbitset::FixedBitSet;
use scrollql_engine::Result;

use super::{ENTRY_FILTER, ROW_FILTER, Reader, closed};

/// So many entries in a row are tested singly. After that a batch is twice as long as the run so far,
/// so a reader that wants one row never tests many more than it must.
const SHORTEST_RUN: u64 = 32;

/// The verdicts of the terms that the index can answer, on some entries that may not have been come to.
#[derive(Default)]
pub(super) struct Lookahead {
    /// The latest run of consecutive offsets that were tested.
    run: Range<u64>,
    /// The offsets that `passed` is of.
    batch: Range<u64>,
    passed: FixedBitSet,
}

impl Lookahead {
    #[inline]
    fn verdict(&self, offset: u64) -> Option<bool> {
        self.batch
            .contains(&offset)
            .then(|| self.passed.contains((offset - self.batch.start) as usize))
    }

    /// How many entries in a row, from this one on, are known to fail.
    #[inline]
    fn failures_from(&self, offset: u64) -> u64 {
        if self.verdict(offset) != Some(false) {
            return 0;
        }
        const BITS: usize = usize::BITS as usize;
        let first = (offset - self.batch.start) as usize;
        let words =
            (first - first % BITS..).step_by(BITS).zip(&self.passed.as_slice()[first / BITS..]);
        let mut later =
            words.map(|(base, word)| (base, word & usize::MAX << first.saturating_sub(base)));
        let next = later
            .find(|(_, word)| *word != 0)
            .map(|(base, word)| base + word.trailing_zeros() as usize);
        (next.unwrap_or(self.passed.len()) - first) as u64
    }
}

impl Reader {
    /// Says if the filter accepts the entry at an offset below [`len`](Self::len). If so, the
    /// reader is on it.
    #[inline]
    pub(crate) fn test(&mut self, offset: u64) -> Result<bool> {
        if self.source.is_filtered() {
            self.run_filter(offset)
        } else {
            self.visit(offset).map(|()| true)
        }
    }

    /// Like [`test`](Self::test), but the reader need not go to an entry whose verdict is known.
    #[inline]
    pub(in crate::scan) fn accepts(&mut self, offset: u64) -> Result<bool> {
        match self.lookahead.verdict(offset) {
            Some(verdict) if self.source.row_filter.expressions().is_empty() => {
                self.context.note_row_read().map(|()| verdict)
            }
            _ => self.test(offset),
        }
    }

    /// The first offset from this one on that is not already known to be rejected. Entries count as
    /// read when they are passed, so looking ahead does not show in the counters.
    #[inline]
    pub(in crate::scan) fn pass_rejected(&mut self, offset: u64) -> Result<u64> {
        match self.lookahead.failures_from(offset) {
            0 => Ok(offset),
            failures => self.context.note_rows_rejected(failures).map(|()| offset + failures),
        }
    }

    fn run_filter(&mut self, offset: u64) -> Result<bool> {
        if !self.lookahead.batch.contains(&offset) {
            self.look_ahead_from(offset)?;
        }
        let verdict = self.lookahead.verdict(offset);
        if verdict == Some(false) {
            return self.context.note_row_read().map(|()| false);
        }
        self.visit(offset)?;
        let entry = self.cursors.as_ref().ok_or_else(closed)?.index.record();
        let passes = verdict.is_some() || self.evaluators[ENTRY_FILTER].holds(&entry)?;
        if !passes || self.source.row_filter.expressions().is_empty() {
            return Ok(passes);
        }
        self.fetch_row()?;
        let row = self.cursors.as_ref().ok_or_else(closed)?.table.record();
        self.evaluators[ROW_FILTER].holds(&row)
    }

    fn look_ahead_from(&mut self, offset: u64) -> Result<()> {
        let run = &mut self.lookahead.run;
        *run = if run.end == offset { run.start } else { offset }..offset + 1;
        let so_far = offset - run.start;
        if so_far < SHORTEST_RUN
            || self.source.tested_fields.is_empty()
            || !self.context.uses_batches()
        {
            return Ok(());
        }
        // An entry further on may be unreadable, which is no concern of a parent that stops before it.
        let Ok(entries) = self.test_entries(offset..offset + 2 * so_far) else {
            self.lookahead.run.start = offset;
            return Ok(());
        };
        let Lookahead { run, batch, passed } = &mut self.lookahead;
        *passed = FixedBitSet::with_capacity((entries.offsets.end - offset) as usize);
        entries.passed().for_each(|passing| passed.insert((passing - offset) as usize));
        run.end = entries.offsets.end;
        *batch = entries.offsets;
        Ok(())
    }
}
