//! A hash join whose build side is on disk.
//!
//! The probe rows are spooled, their keys are sorted and merged with the build side, and the pairs
//! are sorted back. So the rows come in the same order as from memory, and no key is too common.

use scrollql_engine::storage::{Key, Record};
use scrollql_engine::{
    BatchRequest, Context, Direction, Evaluator, Input, Result, RowBuffer, ValueRef,
};

use crate::support::batch_keys::encode_row;
use crate::support::external_sort::{Sorted, Sorter};
use crate::support::{any_order, encode_key};

/// The probe rows, and the number of each under its key.
pub(super) struct Probes {
    rows: RowBuffer,
    by_key: Sorter,
}

impl Probes {
    pub(super) fn new(context: &Context) -> Self {
        Self { rows: context.row_buffer(), by_key: Sorter::new(context) }
    }

    /// From the current row on.
    pub(super) fn take_rows(&mut self, probe: &mut Input, keys: &mut Evaluator) -> Result<()> {
        let mut key = Key::new();
        while probe.is_on_row() {
            if !encode_key(keys, probe, any_order(), &mut key)? {
                self.by_key.push(&key, &self.rows.len().to_be_bytes())?;
            }
            self.rows.push(probe, probe.plan().fields().len())?;
            probe.next(Direction::Forward)?;
        }
        Ok(())
    }

    /// NULL stands in for a column that was not requested.
    pub(super) fn take_batches(
        &mut self,
        probe: &mut Input,
        keys: &mut Evaluator,
        request: BatchRequest,
    ) -> Result<()> {
        let mut key = Key::new();
        let width = probe.plan().fields().len();
        while let Some(mut batch) = probe.next_batch(request)? {
            let keys = probe.evaluate(keys, &mut batch)?;
            for row in 0..batch.len() {
                if !keys.iter().any(|part| part.is_null(row)) {
                    encode_row(&keys, row, &[], &mut key)?;
                    self.by_key.push(&key, &self.rows.len().to_be_bytes())?;
                }
                self.rows.push_values((0..width).map(
                    |column| match batch.unselected_if_any(column) {
                        Some(_) => batch.row(row).get(column),
                        None => Ok(ValueRef::Null),
                    },
                ))?;
            }
        }
        Ok(())
    }
}

pub(super) struct Replay {
    /// On the current probe row.
    pub(super) probes: RowBuffer,
    current: usize,
    /// Build rows, each under the number of a probe row with its key.
    pairs: Sorted,
    /// The first pair that has not been taken.
    next_pair: usize,
}

impl Replay {
    /// Finds at most so many matches for each probe row, and goes to the first probe row.
    pub(super) fn new(
        Probes { rows: mut probes, by_key }: Probes,
        build: &mut Sorted,
        most_matches: usize,
        context: &Context,
    ) -> Result<Self> {
        let mut by_key = by_key.finish()?;
        let mut pairs = Sorter::new(context);
        let mut first = 0;
        for position in 0..by_key.len() {
            context.check_cancelled()?;
            by_key.visit(position)?;
            let wanted = by_key.entry();
            while build.visit(first)? && build.entry().key() < wanted.key() {
                first += 1;
            }
            for row in (first..).take(most_matches) {
                if !build.visit(row)? || build.entry().key() != wanted.key() {
                    break;
                }
                pairs.push(wanted.bytes(), build.entry().bytes())?;
            }
        }
        probes.visit(0)?;
        Ok(Self { probes, current: 0, pairs: pairs.finish()?, next_pair: 0 })
    }

    /// Goes back to where no probe row is current, and so none has a candidate.
    pub(super) fn before_first(self) -> Self {
        Self { current: usize::MAX, ..self }
    }

    pub(super) fn next_probe(&mut self) -> Result<bool> {
        while self.next_candidate()? {}
        self.current = self.current.wrapping_add(1);
        self.probes.visit(self.current)
    }

    /// Goes to the next build row with the key of the current probe row.
    pub(super) fn next_candidate(&mut self) -> Result<bool> {
        let is_own = self.pairs.visit(self.next_pair)?
            && self.pairs.entry().key() == self.current.to_be_bytes();
        self.next_pair += usize::from(is_own);
        Ok(is_own)
    }

    pub(super) fn candidate(&self) -> Record<'_> {
        self.pairs.entry().record()
    }

    pub(super) fn pause(&mut self) -> Result<()> {
        self.probes.release()?;
        self.pairs.release()
    }

    pub(super) fn resume(&mut self) -> Result<()> {
        self.probes.visit(self.current)?;
        self.pairs.revisit()
    }
}
