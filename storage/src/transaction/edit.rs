//! Inserting, updating and deleting rows, with every index kept in step.

use std::sync::Arc;

use super::Transaction;
use super::pending::{EntryEncoder, Pending};
use super::references::References;
use crate::{FromValue, Place, Record, RecordWriter, Result, Table, Value, ValueRef, bail};

/// Changes to one table that succeed or fail together: see [`Transaction::edit`].
///
/// An edit may touch each row once, and updates and deletes only rows that were there when it
/// began. New entries are sorted before they reach their trees, so a broken key may be reported
/// by a later call than the one that caused it: the error's [`Place::Row`] tells which.
pub struct TableEdit<'t> {
    transaction: &'t mut Transaction,
    table: Arc<Table>,
    /// For each index, the entries still to insert.
    pending: Vec<Pending>,
    references: References,
    /// The size of held-back entries at which they are next applied.
    flush_at: usize,
    next_row: u64,
    /// Whether a key that is taken now may yet be freed.
    frees_keys: bool,
    failed: bool,
    row_writer: RecordWriter,
    old_entry: EntryEncoder,
    new_entry: EntryEncoder,
}

impl<'t> TableEdit<'t> {
    pub(super) fn new(transaction: &'t mut Transaction, table: &Table) -> Result<Self> {
        let table = Arc::clone(transaction.catalog().current(table)?);
        Ok(Self {
            pending: table.all_indexes().map(|_| Pending::default()).collect(),
            references: References::new(transaction.catalog(), &table)?,
            flush_at: transaction.write_buffer_bytes(),
            transaction,
            table,
            next_row: 1,
            frees_keys: false,
            failed: false,
            row_writer: RecordWriter::default(),
            old_entry: EntryEncoder::default(),
            new_entry: EntryEncoder::default(),
        })
    }

    /// Sets the number by which errors name the next row, such as its line in a file. Otherwise
    /// the rows count from 1.
    pub fn number_next_row(&mut self, number: u64) {
        self.next_row = number;
    }

    /// Inserts a row, given a value for each declared column.
    pub fn insert(&mut self, row: &[Value]) -> Result<()> {
        self.guarded(|edit| edit.change(None, Some(row)))
    }

    /// Replaces the row with this primary key, or row id. Returns false if there is none.
    pub fn update(&mut self, key: &[Value], row: &[Value]) -> Result<bool> {
        self.guarded(|edit| edit.change_existing(key, Some(row)))
    }

    /// Deletes the row with this primary key, or row id. Returns false if there is none.
    pub fn delete(&mut self, key: &[Value]) -> Result<bool> {
        self.guarded(|edit| edit.change_existing(key, None))
    }

    pub(super) fn finish(mut self) -> Result<()> {
        self.guarded(|edit| {
            edit.frees_keys = false;
            edit.flush()?;
            edit.references.finish(edit.transaction)
        })
    }

    /// Runs one call. A failure may leave a row half changed, so it dooms the whole edit.
    fn guarded<T>(&mut self, call: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.failed {
            bail!(State, "an earlier change in this edit of {} failed", self.table.name());
        }
        let outcome = call(self);
        self.failed = outcome.is_err();
        self.next_row += 1;
        outcome
    }

    fn change_existing(&mut self, key: &[Value], new: Option<&[Value]>) -> Result<bool> {
        let encoded = self.table.encode_primary_key(key)?;
        if self.transaction.turn.meets_lock(&self.table, Some(&encoded)) {
            bail!(Busy, "{} is locked by another session", self.table.describe_row(key));
        }
        let mut cursor = self.transaction.cursor(self.table.primary_index())?;
        if !cursor.seek(&encoded)? {
            return Ok(false);
        }
        let old = cursor.record().bytes().to_vec();
        // A live cursor shares the path to the row, which the write would then have to copy.
        drop(cursor);
        self.frees_keys = true;
        self.change(Some(Record::new(&old)), new).map(|()| true)
    }

    fn change(&mut self, old: Option<Record<'_>>, new: Option<&[Value]>) -> Result<()> {
        let row = self.next_row;
        self.change_entries(old, new).map_err(|error| error.at(Place::Row(row)))?;
        if self.held_back() > self.flush_at {
            self.flush()?;
            // Doubling keeps the retries of entries that are still held back linear in all.
            self.flush_at = self.flush_at.max(2 * self.held_back());
        }
        Ok(())
    }

    fn change_entries(&mut self, old: Option<Record<'_>>, new: Option<&[Value]>) -> Result<()> {
        let new = match new {
            Some(values) => {
                let row_id = self.row_id(old)?;
                Some(encode_row(&self.table, values, row_id, &mut self.row_writer)?)
            }
            None => None,
        };
        let row = self.next_row;
        for (index, pending) in self.table.all_indexes().zip(&mut self.pending) {
            let old = old.map(|old| self.old_entry.encode(index, old, row)).transpose()?;
            let mut new = new.map(|new| self.new_entry.encode(index, new, row)).transpose()?;
            if let Some(old) = old {
                let found = match new.take_if(|new| new.key == old.key) {
                    Some(new) if new.record == old.record => continue,
                    Some(new) => self
                        .transaction
                        .write(index, |writer, tree| writer.replace(tree, new.key, new.record))?,
                    None => self.transaction.write(index, |w, tree| w.remove(tree, old.key))?,
                };
                if found.as_deref() != Some(old.record) {
                    bail!(State, "one edit of {} cannot change a row twice", self.table.name());
                }
            }
            if let Some(new) = new {
                pending.push(new);
            }
        }
        self.references.note(old, new, row)
    }

    /// The hidden id of the row, if the table has one: the old row's, or a fresh one.
    fn row_id(&mut self, old: Option<Record<'_>>) -> Result<Option<i64>> {
        if !self.table.has_row_id() {
            return Ok(None);
        }
        if let Some(old) = old {
            return FromValue::from_value(old.get(self.table.columns().len())?);
        }
        let last = self.transaction.state.last_row_ids.entry(self.table.id).or_default();
        *last += 1;
        Ok(Some(last.cast_signed()))
    }

    fn held_back(&self) -> usize {
        self.pending.iter().map(Pending::size).sum::<usize>() + self.references.size()
    }

    fn flush(&mut self) -> Result<()> {
        for (index, pending) in self.table.all_indexes().zip(&mut self.pending) {
            pending.insert_into(index, self.transaction)?;
            if !self.frees_keys {
                pending.refuse_duplicates(&self.table, index)?;
            }
        }
        self.references.forget_satisfied(self.transaction)
    }
}

fn encode_row<'w>(
    table: &Table,
    values: &[Value],
    row_id: Option<i64>,
    writer: &'w mut RecordWriter,
) -> Result<Record<'w>> {
    if values.len() != table.columns().len() {
        let (name, expected) = (table.name(), table.columns().len());
        bail!(Invalid, "table {name} has {expected} columns, but the row has {}", values.len());
    }
    let declared = values.iter().enumerate().map(|(i, value)| table.admit(i, value.as_ref()));
    let hidden = row_id.map(|id| Ok(ValueRef::Integer(id)));
    writer.encode_values(declared.chain(hidden)).map(Record::new)
}
