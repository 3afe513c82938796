//! Earlier ways to filter stored records, which programs may still use. Batches have replaced them.

use std::sync::Arc;

use crate::storage::Record;
use crate::{Batch, Context, Evaluator, Result, VectorBuilder};

/// What [`Evaluator::sift`] has found out about some records.
#[derive(Clone, Copy, Debug, Default)]
#[doc(hidden)]
pub struct Sifted {
    survivors: u64,
    /// Whether the survivors are known to pass.
    is_settled: bool,
}

impl Sifted {
    /// The most records that are sifted at once.
    pub const CAPACITY: usize = u64::BITS as usize;

    /// How many records in a row, from this one on, are known to fail. It counts past the last.
    pub fn failures_from(self, record: usize) -> usize {
        (self.survivors >> record).trailing_zeros() as usize
    }
}

#[doc(hidden)]
impl Evaluator {
    pub fn can_sift(&self) -> bool {
        !self.program().expressions().is_empty()
    }

    /// Finds records of which some expression is not true. It raises no error.
    pub fn sift(&mut self, records: &[Record<'_>]) -> Sifted {
        let records = &records[..records.len().min(Sifted::CAPACITY)];
        let passing = self.passing(records);
        let all = !u64::MAX.unbounded_shl(records.len() as u32);
        Sifted { survivors: passing.unwrap_or(all), is_settled: passing.is_some() }
    }

    pub fn holds_after(&mut self, sifted: Sifted, record: Record<'_>) -> Result<bool> {
        if sifted.is_settled { Ok(true) } else { self.holds(&record) }
    }

    pub fn is_settled_by(&self, sifted: Sifted) -> bool {
        sifted.is_settled || !self.can_sift()
    }

    fn passing(&mut self, records: &[Record<'_>]) -> Option<u64> {
        let mut batch = Batch::new(records.len());
        for field in self.columns() {
            let mut values = VectorBuilder::default();
            records.iter().try_for_each(|record| values.push_field(*record, field)).ok()?;
            batch.set_column(field, Arc::new(values.finish()));
        }
        let is_whole = self.filter(&mut batch).ok()?.is_none();
        is_whole.then(|| batch.selection().iter().fold(0, |mask, record| mask | 1 << record))
    }
}

impl Context {
    #[doc(hidden)]
    pub fn note_rows_sifted(&self, rows: u64) -> Result<()> {
        self.note_rows_rejected(rows)
    }
}
