//! Indexes, and how a row becomes an entry of one.

use super::ObjectId;
use crate::{Key, OrderedColumn, Record, RecordWriter, Result, bail};

const MAX_KEY_BYTES: usize = 8192;

/// The definition of an index: a tree with one entry for each row of its table.
#[derive(Clone, Debug)]
pub struct Index {
    pub(crate) id: ObjectId,
    name: String,
    unique: bool,
    primary: bool,
    /// How many columns of `order` were declared.
    declared: usize,
    order: Vec<OrderedColumn>,
    stored: Vec<usize>,
}

impl Index {
    pub(crate) fn new(id: ObjectId, name: String, key: Vec<OrderedColumn>, unique: bool) -> Self {
        Self { id, name, unique, primary: false, declared: key.len(), order: key, stored: vec![] }
    }

    pub(super) fn lay_out_as_primary(&mut self, table_width: usize) {
        self.primary = true;
        self.stored = (0..table_width).collect();
    }

    pub(super) fn lay_out_as_secondary(&mut self, primary: &Index) {
        // Ties follow the direction of the last column, so that an ascending index read backward
        // and a descending one read forward give one sequence.
        let descending = self.order.last().is_some_and(|last| last.order.is_descending());
        for key in primary.key() {
            if self.order.iter().all(|own| own.column != key.column) {
                self.order.push(if descending { key.reversed() } else { *key });
            }
        }
        self.stored = self.order.iter().map(|key| key.column).collect();
    }

    /// The name, as it was declared.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether no two rows may share a key. Keys that contain NULL never count as shared.
    pub fn is_unique(&self) -> bool {
        self.unique
    }

    /// Whether the table is clustered on this index.
    pub fn is_primary(&self) -> bool {
        self.primary
    }

    /// The declared key columns.
    pub fn key(&self) -> &[OrderedColumn] {
        &self.order[..self.declared]
    }

    /// The total order of the entries: the key, then the rest of the primary key.
    pub fn order(&self) -> &[OrderedColumn] {
        &self.order
    }

    /// The leading columns of [`order`](Self::order) that every entry's [`Key`] holds, and that
    /// a search may therefore use.
    pub fn searchable(&self) -> &[OrderedColumn] {
        if self.unique { self.key() } else { self.order() }
    }

    /// The table columns in each entry's record, in the order of its fields.
    pub fn stored_columns(&self) -> &[usize] {
        &self.stored
    }

    /// The field of an entry's record that holds a table column, if the index covers it.
    pub fn field_of(&self, column: usize) -> Option<usize> {
        self.stored.iter().position(|stored| *stored == column)
    }

    /// Encodes the key of a table row's entry. A unique key without NULLs stands alone, so that a
    /// duplicate collides with it in the tree; any other is made distinct by the primary key.
    pub(crate) fn encode_key(&self, row: Record<'_>, key: &mut Key) -> Result<()> {
        key.clear();
        let mut distinct = self.unique;
        for (position, column) in self.order.iter().enumerate() {
            if distinct && position == self.declared {
                break;
            }
            let value = row.get(column.column)?;
            distinct &= !value.is_null();
            key.push(value, column.order);
        }
        if key.len() > MAX_KEY_BYTES {
            let (name, length) = (&self.name, key.len());
            bail!(
                Limit,
                "a key of index {name} takes {length} bytes; the limit is {MAX_KEY_BYTES}"
            );
        }
        Ok(())
    }

    /// Encodes the record of a table row's entry.
    pub(crate) fn encode_record<'r>(
        &self,
        row: Record<'r>,
        writer: &'r mut RecordWriter,
    ) -> Result<&'r [u8]> {
        if self.primary {
            return Ok(row.bytes());
        }
        writer.encode_values(self.stored.iter().map(|column| row.get(*column)))
    }
}
