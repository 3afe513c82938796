//! A list of rows that is charged to a memory budget.

use crate::storage::{ByteList, Record, RecordWriter};
use crate::{Reservation, Result, Row, ValueRef};

/// Copied rows, packed end to end with no allocation for each.
#[derive(Debug)]
pub struct RowBuffer {
    records: ByteList,
    /// Where each row is in `records`, once the rows have been reordered.
    order: Option<Vec<usize>>,
    writer: RecordWriter,
    reservation: Reservation,
}

impl RowBuffer {
    /// An empty buffer that grows a reservation.
    pub fn new(reservation: Reservation) -> Self {
        let (records, writer) = Default::default();
        Self { records, order: None, writer, reservation }
    }

    /// How many rows there are.
    #[inline]
    pub fn len(&self) -> usize {
        self.order.as_ref().map_or(self.records.len(), Vec::len)
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Appends a copy of the first `width` columns of a row.
    pub fn push(&mut self, row: &(impl Row + ?Sized), width: usize) -> Result<()> {
        self.push_values((0..width).map(|index| row.column(index)))
    }

    /// Appends a row of these values, or returns the first error among them.
    pub fn push_values<'v>(
        &mut self,
        values: impl IntoIterator<Item = Result<ValueRef<'v>>>,
    ) -> Result<()> {
        let record = self.writer.encode_values(values)?;
        self.reservation.grow_to(self.records.size() + record.len())?;
        if let Some(order) = &mut self.order {
            order.push(self.records.len());
        }
        self.records.push(record);
        Ok(())
    }

    /// Reads a column of a row. Panics if there is no such row.
    #[inline]
    pub fn get(&self, row: usize, column: usize) -> Result<ValueRef<'_>> {
        Record::new(self.records.get(self.place_of(row))).get(column)
    }

    /// Keeps only the listed rows, in the listed order, without moving their bytes.
    pub fn reorder(&mut self, mut rows: Vec<usize>) -> Result<()> {
        self.reservation.grow_to(self.records.size() + size_of_val(rows.as_slice()))?;
        rows.iter_mut().for_each(|row| *row = self.place_of(*row));
        self.order = Some(rows);
        Ok(())
    }

    /// Makes the space of the rows that [`reorder`](Self::reorder) left out free for new ones.
    pub fn compact(&mut self) {
        if let Some(order) = self.order.take() {
            self.records.keep(&order);
        }
    }

    /// Removes every row and gives the memory back.
    pub fn clear(&mut self) {
        (self.records, self.order) = Default::default();
        self.reservation.release();
    }

    #[inline]
    fn place_of(&self, row: usize) -> usize {
        self.order.as_ref().map_or(row, |order| order[row])
    }
}
