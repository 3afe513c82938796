//! Indexes, and how a row becomes an entry of one.

use super::ObjectId;
use crate::{Key, OrderedColumn, Record, RecordWriter, Result, ValueRef, bail};

const MAX_KEY_BYTES: usize = 8192;

/// The definition of an index: a tree with one entry for each row of its table, or of those
/// that meet its condition.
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
    pub(crate) condition: Option<usize>,
    pub(crate) membership: Option<Membership>,
}

/// A table's part in a merged index.
#[derive(Clone, Debug)]
pub(crate) struct Membership {
    pub(crate) number: u8,
    /// For each key column. Only values of one domain are ever compared.
    pub(crate) domains: Vec<u8>,
    /// The columns that its entries have beside the keys.
    pub(crate) included: Vec<usize>,
}

/// Follows the declared columns in a merged key. It sorts before the tag of any domain, which puts
/// a master in front of its details.
const MEMBER_TAG: u8 = 0;

impl Index {
    pub(crate) fn new(id: ObjectId, name: String, key: Vec<OrderedColumn>, unique: bool) -> Self {
        Self {
            id,
            name,
            unique,
            primary: false,
            declared: key.len(),
            order: key,
            stored: vec![],
            condition: None,
            membership: None,
        }
    }

    /// An index that is declared as this one was, on columns that have moved. It has no layout yet.
    pub(crate) fn redeclared(&self, id: ObjectId, moved: &dyn Fn(usize) -> Option<usize>) -> Self {
        let key = self
            .key()
            .iter()
            .filter_map(|key| Some(OrderedColumn::new(moved(key.column)?, key.order)));
        let condition = self.condition.and_then(moved);
        Self { condition, ..Self::new(id, self.name.clone(), key.collect(), self.unique) }
    }

    /// Whether a column is in the declared key, or is the condition.
    pub(crate) fn has_column(&self, column: usize) -> bool {
        self.key().iter().any(|key| key.column == column) || self.condition == Some(column)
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
            if self.order.iter().all(|column| column.column != key.column) {
                self.order.push(if descending { key.reversed() } else { *key });
            }
        }
        self.stored = self.order.iter().map(|key| key.column).collect();
    }

    pub(super) fn lay_out_as_member(&mut self, primary: &Index, membership: Membership) {
        self.lay_out_as_secondary(primary);
        for column in &membership.included {
            self.stored.extend((!self.stored.contains(column)).then_some(*column));
        }
        self.membership = Some(membership);
    }

    /// In a merged index, the number that this table's entries have in their first field.
    #[doc(hidden)]
    pub fn member_number(&self) -> Option<u8> {
        self.membership.as_ref().map(|membership| membership.number)
    }

    /// In a merged index, the byte that goes before a declared column in a [`Key`]. Two tables'
    /// columns are interleaved if theirs is the same.
    #[inline]
    #[doc(hidden)]
    pub fn domain_tag(&self, position: usize) -> Option<u8> {
        Some(self.membership.as_ref()?.domains.get(position)? + 1)
    }

    /// In a merged index, whether this table's entries come just after those of another whose key
    /// their own begins with.
    #[doc(hidden)]
    pub fn follows(&self, master: &Self) -> bool {
        self.membership.as_ref().zip(master.membership.as_ref()).is_some_and(|(detail, other)| {
            self.id == master.id
                && detail.domains.starts_with(&other.domains)
                && (detail.domains.len(), detail.number) > (other.domains.len(), other.number)
        })
    }

    /// Makes `key` what the keys of a merged entry's details begin with. Returns false if the entry's
    /// own has a NULL, and so it has no details.
    #[doc(hidden)]
    pub fn merged_prefix(&self, entry: Record<'_>, key: &mut Key) -> Result<bool> {
        key.clear();
        for (position, column) in self.key().iter().enumerate() {
            key.extend(self.domain_tag(position).as_slice());
            match entry.get(position + 1)? {
                ValueRef::Null => return Ok(false),
                value => key.push(value, column.order),
            }
        }
        Ok(true)
    }

    /// The name, as it was declared.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether no two rows may share a key. Keys that contain NULL never count as shared.
    ///
    /// It is false for a partial index, which says nothing of the rows outside it.
    pub fn is_unique(&self) -> bool {
        self.unique && self.condition.is_none()
    }

    /// Whether the index was declared UNIQUE: no two of the rows that it has may share a key.
    pub fn has_unique_entries(&self) -> bool {
        self.unique
    }

    /// For a partial index, the hidden column that is true in just the rows that it has.
    pub fn condition(&self) -> Option<usize> {
        self.condition
    }

    /// Whether a table row has an entry.
    pub(crate) fn has_row(&self, row: Record<'_>) -> Result<bool> {
        self.condition.map_or(Ok(true), |column| Ok(row.get(column)? == ValueRef::Boolean(true)))
    }

    /// The row, if it has an entry.
    pub(crate) fn admit<'r>(&self, row: Option<Record<'r>>) -> Result<Option<Record<'r>>> {
        match row {
            Some(row) if self.has_row(row)? => Ok(Some(row)),
            _ => Ok(None),
        }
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
    #[doc(hidden)]
    pub fn searchable(&self) -> &[OrderedColumn] {
        if self.unique || self.membership.is_some() { self.key() } else { self.order() }
    }

    /// The table columns in each entry's record, in the order of its fields.
    pub fn stored_columns(&self) -> &[usize] {
        &self.stored
    }

    /// The field of an entry's record that holds a table column, if the index covers it.
    pub fn field_of(&self, column: usize) -> Option<usize> {
        Some(
            self.stored.iter().position(|stored| *stored == column)?
                + usize::from(self.membership.is_some()),
        )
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
            distinct = distinct && !row.is_null(column.column);
            key.extend(self.domain_tag(position).as_slice());
            key.push_field(row, column.column, column.order)?;
            if let Some(number) = self.member_number().filter(|_| position + 1 == self.declared) {
                key.extend(&[MEMBER_TAG, number]);
            }
        }
        if key.len() > MAX_KEY_BYTES {
            let name = &self.name;
            let length = key.len();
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
        let number = self.member_number().map(|number| ValueRef::Integer(number.into()));
        writer.encode_fields(number, row, &self.stored)
    }
}
