//! A sort of batches that fit in memory, which makes no record of any row.
//!
//! Only the keys are sorted. Each knows its row's number, and the columns are then rearranged by those, one at a time:
//!
//! ```text
//! keys       c a b        sorted keys   a b c
//! numbers    0 1 2        numbers       1 2 0
//! a column   7 8 9        the column    8 9 7
//! ```

use std::ops::Range;
use std::sync::Arc;

use scrollql_engine::storage::{Encoding, Key, RecordWriter, SelectionVector};
use scrollql_engine::{
    Batch, BatchRequest, Context, ListPosition, MOST_TEXT_BYTES, Reservation, Result, SortOrder,
    Tape, Vector, VectorBuilder,
};

use super::{Entry, SortRun, Sorted, Sorter};
use crate::support::batch_keys::encode_row;
use crate::support::held_columns;
use crate::support::helpers::Helpers;

/// The rows' numbers must fit a selection vector.
const MOST_ROWS: usize = 1 << 31;

/// Records are smaller than columns, so they take over at this share of the budget, while there is room for both.
const BUDGET_SHARE: usize = 4;

/// A stable sort.
pub(crate) struct ColumnSorter {
    keys: SortRun,
    columns: Vec<VectorBuilder>,
    memory: Reservation,
    context: Context,
}

impl ColumnSorter {
    pub(crate) fn new(width: usize, context: &Context) -> Self {
        Self {
            keys: SortRun::default(),
            columns: (0..width).map(|_| VectorBuilder::default()).collect(),
            memory: context.reservation(),
            context: context.clone(),
        }
    }

    /// Returns false once it is full. The rows are taken all the same, and must then be [handed over](Self::hand_over).
    pub(crate) fn push(
        &mut self,
        rows: &Batch,
        keys: &[Arc<Vector>],
        orders: &[SortOrder],
    ) -> Result<bool> {
        let mut key = Key::new();
        for row in 0..rows.len() {
            encode_row(keys, row, orders, &mut key)?;
            self.keys.push(&key, &[]);
        }
        for (index, column) in self.columns.iter_mut().enumerate() {
            column.append(&*rows.column(index)?)?;
        }
        let size = self.keys.size() + self.columns.iter().map(VectorBuilder::size).sum::<usize>();
        let is_small = size <= self.context.memory().limit() / BUDGET_SHARE;
        Ok(is_small && self.keys.len() < MOST_ROWS && self.memory.try_grow_to(size))
    }

    /// Gives the rows to a sorter of records, in the order in which they came.
    pub(crate) fn hand_over(self, sorter: &mut Sorter) -> Result<()> {
        let Self { keys, columns, context, memory: _held } = self;
        let columns = Vec::from_iter(columns.into_iter().map(VectorBuilder::finish));
        let mut writer = RecordWriter::default();
        for row in 0..keys.len() {
            context.check_cancelled()?;
            let record = writer.encode_values(columns.iter().map(|values| values.get(row)))?;
            sorter.push(keys.get(row).key(), record)?;
        }
        Ok(())
    }

    /// Keeps only a range of the sorted rows, which may reach past their end.
    pub(crate) fn finish(self, wanted: Range<usize>) -> Result<SortedColumns> {
        let Self { mut keys, columns, mut memory, context } = self;
        keys.sort(&context)?;
        let positions = wanted.start..wanted.end.min(keys.len());
        let numbers = Vec::from_iter(positions.map(|position| keys.number_of(position) as u32));
        drop(keys);

        let helpers = Helpers::for_sort(numbers.len(), &context);
        let columns = helpers
            .map(columns, |column| rearrange(&column.finish(), &numbers, &context).map(Arc::new));
        let columns = columns.into_iter().collect::<Result<Vec<_>>>()?;
        let size = columns.iter().map(|values| values.size()).sum();
        memory.release();
        Ok(SortedColumns { columns, len: numbers.len(), size, memory, context })
    }
}

/// The values of some rows, with their text and records laid out in that order too, unless that would multiply them.
fn rearrange(values: &Vector, rows: &[u32], context: &Context) -> Result<Vector> {
    const CHUNK_ROWS: usize = 4096;
    let take = |rows: &[u32]| values.take(&SelectionVector::Listed(rows.to_vec()));
    let is_worth_copying = match values.encoding() {
        Encoding::Records(_) => true,
        Encoding::Text(texts) => {
            let used: usize =
                values.words().iter().map(|code| texts.get(*code as usize).len()).sum();
            used <= 2 * texts.text().len()
        }
        _ => false,
    };
    if !is_worth_copying {
        return context.check_cancelled().map(|()| take(rows));
    }
    let mut copy = VectorBuilder::with_capacity(rows.len());
    for chunk in rows.chunks(CHUNK_ROWS) {
        context.check_cancelled()?;
        copy.append(&take(chunk))?;
    }
    Ok(copy.finish())
}

/// Rows in their order, without their keys.
pub(crate) struct SortedColumns {
    pub(crate) columns: Vec<Arc<Vector>>,
    pub(crate) len: usize,
    size: usize,
    memory: Reservation,
    context: Context,
}

impl SortedColumns {
    /// Asks the budget for their memory. If it refuses, they must go [to a tape](Self::to_tape).
    pub(crate) fn try_reserve(&mut self) -> bool {
        self.memory.try_grow_to(self.size)
    }

    /// Whether they are small enough to be kept through a pause.
    pub(crate) fn fit_a_block(&self) -> bool {
        self.size <= self.memory.block_bytes()
    }

    /// Counts as a spill of the operator.
    pub(crate) fn to_tape(&self) -> Result<Sorted> {
        let mut tape = Tape::new(&self.context.reservation())?;
        let mut writer = RecordWriter::default();
        let mut entry = Vec::new();
        for row in 0..self.len {
            self.context.check_cancelled()?;
            let record = writer.encode_values(self.columns.iter().map(|values| values.get(row)))?;
            entry.clear();
            Entry::write(&[], record, |part| entry.extend_from_slice(part));
            tape.push(&entry)?;
        }
        self.context.counter("spills").add(1);
        tape.release()?;
        Ok(Sorted::on_tape(tape, self.context.clone()))
    }

    /// The rows after a position, of which there are fewer if they are long.
    pub(crate) fn next_batch(
        &self,
        position: &mut ListPosition,
        request: BatchRequest,
    ) -> Option<Batch> {
        let row_bytes = self.size.checked_div(self.len)?.max(1);
        let request = request.at_most(MOST_TEXT_BYTES.div_ceil(row_bytes));
        held_columns::next_batch(&self.columns, self.len, position, request)
    }
}
