//! Single rows from an input that is quicker to read by batches.

use std::ops::Range;

use scrollql_engine::storage::RecordWriter;
use scrollql_engine::{Batch, BatchRequest, Direction, Input, Result, Row, ValueRef};

/// One forward pass, for a parent that will take many rows. The default reads them singly.
#[derive(Default)]
pub(crate) struct RowReader {
    /// Present if the input is read by batches.
    batch: Option<Batch>,
    /// How many rows of the batch have been delivered or skipped.
    passed: usize,
    /// How many rows after the batch may be wanted.
    wanted: u128,
}

/// The current row of a [`RowReader`].
pub(crate) struct ReadRow<'r> {
    reader: &'r RowReader,
    input: &'r Input,
}

impl RowReader {
    /// For a pass over no more than so many rows, from where the input is.
    pub(crate) fn new(input: &mut Input, most_rows: u128) -> Self {
        Self { batch: input.prefers_batches().then(|| Batch::new(0)), passed: 0, wanted: most_rows }
    }

    #[inline]
    pub(crate) fn next(&mut self, input: &mut Input) -> Result<bool> {
        match self.batch {
            None => input.next(Direction::Forward),
            Some(_) => self.advance(input, 1),
        }
    }

    /// Moves forward by so many rows, or returns false if there are fewer.
    pub(crate) fn advance(&mut self, input: &mut Input, mut rows: u128) -> Result<bool> {
        let Some(batch) = &mut self.batch else {
            while rows > 0 && input.next(Direction::Forward)? {
                rows -= 1;
            }
            return Ok(rows == 0);
        };
        while let left = (batch.len() - self.passed) as u128
            && rows > left
        {
            rows -= left;
            let request = BatchRequest::for_columns(0..input.plan().fields().len());
            let most = self.wanted.try_into().unwrap_or(usize::MAX);
            let Some(next) = input.next_batch(request.at_most(most))? else { return Ok(false) };
            self.wanted = self.wanted.saturating_sub(next.len() as u128);
            self.passed = 0;
            *batch = next;
        }
        self.passed += rows as usize;
        Ok(true)
    }

    #[inline]
    pub(crate) fn row<'r>(&'r self, input: &'r Input) -> ReadRow<'r> {
        ReadRow { reader: self, input }
    }
}

impl<'r> ReadRow<'r> {
    /// Like [`Row::column`], but the value does not borrow from `self`.
    #[inline]
    pub(crate) fn get(&self, index: usize) -> Result<ValueRef<'r>> {
        match &self.reader.batch {
            None => self.input.column(index),
            Some(batch) => batch.row(self.reader.passed - 1).get(index),
        }
    }
}

impl Row for ReadRow<'_> {
    #[inline]
    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        self.get(index)
    }

    #[inline]
    fn copy_columns(&self, columns: Range<usize>, to: &mut RecordWriter) -> Result<()> {
        match &self.reader.batch {
            None => self.input.copy_columns(columns, to),
            Some(batch) => batch.row(self.reader.passed - 1).copy_columns(columns, to),
        }
    }
}
