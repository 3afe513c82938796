//! Batches: many rows at once, as one vector for each column.

use std::ops::Range;
use std::sync::Arc;

use crate::storage::{SelectionVector, Vector, VectorBuilder};
use crate::{Error, ErrorKind, Result, Row, ValueRef, bail};

/// A batch of copied or computed values ends once it has so much text.
#[doc(hidden)]
pub const MOST_TEXT_BYTES: usize = 1 << 20;

/// Some rows of a plan, in order. Dropping rows only narrows a selection, and a column is not copied until it is read.
///
/// ```
/// use scrollql_engine::{Batch, Vector};
///
/// let mut batch = Batch::new(3).with_column(0, Vector::from(vec![10, 20, 30]))?;
/// batch.retain(&[true, false, true]);
/// assert_eq!(batch.column(0)?.integers().unwrap()[..], [10, 30]);
/// # Ok::<(), scrollql_engine::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Batch {
    /// A column that nobody has asked for may be missing.
    columns: Vec<Option<Arc<Vector>>>,
    selection: SelectionVector,
}

impl Batch {
    /// So many rows, with no columns yet.
    pub fn new(rows: usize) -> Self {
        Self::selecting(SelectionVector::all(rows))
    }

    /// The same rows, with a vector as one of their columns. It fails unless the vector has a value for each row
    /// that the batch was made with.
    pub fn with_column(mut self, index: usize, values: impl Into<Arc<Vector>>) -> Result<Self> {
        let values = values.into();
        if !self.selection.is_all(values.len()) {
            bail!(Contract, "a column of a batch must have one value for each of its rows");
        }
        self.set_column(index, values);
        Ok(self)
    }

    /// How many rows there are.
    #[inline]
    pub fn len(&self) -> usize {
        self.selection.len()
    }

    /// Whether there are no rows.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.selection.is_empty()
    }

    /// The values of one column. It fails for one that was not asked for, and is missing.
    pub fn column(&self, index: usize) -> Result<Arc<Vector>> {
        self.column_at(index, &self.selection)
    }

    /// One row, counted from 0. Reading it panics if there are not that many.
    #[inline]
    pub fn row(&self, row: usize) -> BatchRow<'_> {
        BatchRow { batch: self, position: self.selection.get(row) }
    }

    /// Keeps the rows that are marked. Panics unless there is a mark for each.
    pub fn retain(&mut self, marks: &[bool]) {
        assert_eq!(marks.len(), self.len(), "each row needs a mark");
        self.selection = self.selection.keep(marks);
    }
}

#[doc(hidden)]
impl Batch {
    /// Some rows of vectors that are yet to be set.
    pub fn selecting(selection: SelectionVector) -> Self {
        Self { columns: Vec::new(), selection }
    }

    pub fn selection(&self) -> &SelectionVector {
        &self.selection
    }

    pub fn select(&mut self, selection: SelectionVector) {
        self.selection = selection;
    }

    /// The vector must have every position of the selection.
    pub fn set_column(&mut self, index: usize, values: Arc<Vector>) {
        if self.columns.len() <= index {
            self.columns.resize(index + 1, None);
        }
        self.columns[index] = Some(values);
    }

    /// A column before the selection is applied.
    #[inline]
    pub fn unselected(&self, index: usize) -> Result<&Arc<Vector>> {
        self.unselected_if_any(index).ok_or_else(|| missing(index))
    }

    #[inline]
    pub fn unselected_if_any(&self, index: usize) -> Option<&Arc<Vector>> {
        self.columns.get(index)?.as_ref()
    }

    /// The values of a column at some positions.
    pub fn column_at(&self, index: usize, positions: &SelectionVector) -> Result<Arc<Vector>> {
        let whole = self.unselected(index)?;
        Ok(match positions.is_all(whole.len()) {
            true => Arc::clone(whole),
            false => Arc::new(whole.take(positions)),
        })
    }

    /// The same rows with some of the columns, each moved from the first place of a pair to the second.
    #[must_use]
    pub fn rearranged(self, moves: impl IntoIterator<Item = [usize; 2]>) -> Self {
        let mut moved = Self::selecting(self.selection);
        for [from, to] in moves {
            if let Some(Some(values)) = self.columns.get(from) {
                moved.set_column(to, Arc::clone(values));
            }
        }
        moved
    }

    /// Keeps the first rows, and returns the others if there are any.
    pub fn split_off(&mut self, len: usize) -> Option<Self> {
        (len < self.len()).then(|| Self {
            columns: self.columns.clone(),
            selection: self.selection.split_off(len),
        })
    }
}

#[cold]
fn missing(index: usize) -> Error {
    Error::new(ErrorKind::Contract, format!("a batch lacks column {index}"))
}

/// Copies whole rows into a batch, until it is as long as a request allows.
#[doc(hidden)]
#[derive(Debug)]
pub struct BatchBuilder {
    columns: Vec<VectorBuilder>,
    len: usize,
    most_rows: usize,
}

impl BatchBuilder {
    pub fn new(width: usize, most_rows: usize) -> Self {
        let most_rows = most_rows.clamp(1, BatchRequest::USUAL_ROWS);
        Self { columns: (0..width).map(|_| VectorBuilder::default()).collect(), len: 0, most_rows }
    }

    pub fn has_room(&self) -> bool {
        self.len < self.most_rows
            && self.columns.iter().map(VectorBuilder::text_size).sum::<usize>() < MOST_TEXT_BYTES
    }

    pub fn push<'v>(&mut self, row: impl Iterator<Item = Result<ValueRef<'v>>>) -> Result<()> {
        self.columns.iter_mut().zip(row).try_for_each(|(column, value)| column.push(value?))?;
        self.len += 1;
        Ok(())
    }

    /// `None` if it has no rows.
    pub fn finish(self) -> Option<Batch> {
        let columns = self.columns.into_iter().map(|column| Some(Arc::new(column.finish())));
        (self.len > 0).then(|| Batch {
            columns: columns.collect(),
            selection: SelectionVector::all(self.len),
        })
    }
}

/// One row of a [`Batch`].
#[derive(Clone, Copy, Debug)]
pub struct BatchRow<'b> {
    batch: &'b Batch,
    position: usize,
}

impl<'b> BatchRow<'b> {
    /// Like [`Row::column`], but the value borrows from the batch and not from `self`.
    #[inline]
    pub fn get(self, index: usize) -> Result<ValueRef<'b>> {
        self.batch.unselected(index)?.get(self.position)
    }
}

impl Row for BatchRow<'_> {
    #[inline]
    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        self.get(index)
    }
}

/// What a parent wants of its input's batches: which columns, and about how many rows at most.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct BatchRequest {
    /// A bit for each column. The last stands for all that have none of their own.
    columns: u128,
    rows: usize,
}

impl BatchRequest {
    /// Enough that the cost of a batch is spread thin, and few enough that its vectors stay in the processor's caches.
    pub(crate) const USUAL_ROWS: usize = 4096;

    /// For these columns, and the usual number of rows.
    pub fn for_columns(columns: impl IntoIterator<Item = usize>) -> Self {
        Self { columns: 0, rows: Self::USUAL_ROWS }.and_columns(columns)
    }

    /// The same, with more columns.
    pub fn and_columns(self, columns: impl IntoIterator<Item = usize>) -> Self {
        Self { columns: columns.into_iter().fold(self.columns, |all, c| all | bit(c)), ..self }
    }

    /// The same, with other columns instead.
    pub fn with_columns(self, columns: impl IntoIterator<Item = usize>) -> Self {
        Self { columns: 0, ..self }.and_columns(columns)
    }

    /// The same, for no more than so many rows, and at least one.
    pub fn at_most(self, rows: usize) -> Self {
        Self { rows: self.rows.min(rows.max(1)), ..self }
    }

    /// Those that are wanted among some columns.
    pub fn columns(self, among: Range<usize>) -> impl Iterator<Item = usize> + Clone {
        among.filter(move |column| self.columns & bit(*column) != 0)
    }

    /// How many rows are wanted. A batch may have fewer, and should not have many more.
    pub fn rows(self) -> usize {
        self.rows
    }
}

fn bit(column: usize) -> u128 {
    1 << column.min(u128::BITS as usize - 1)
}
