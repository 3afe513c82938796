//! Inserting, updating and deleting rows, with every index kept in step.

use std::borrow::Cow;
use std::sync::Arc;

use super::Transaction;
use super::loader::{Duplicates, Loader};
use super::pending::EntryEncoder;
use super::references::References;
use crate::{
    AutoIncrement, Checker, FromValue, Index, Key, Place, Record, RecordWriter, Result, Table,
    Value, ValueRef, bail,
};

/// Changes to one table that succeed or fail together: see [`Transaction::edit`].
///
/// An edit may touch each row once, and updates and deletes only rows that were there when it
/// began, or that [`find`](Self::find) has given. New entries are sorted before they reach their
/// trees, so a broken key may be reported by a later call than the one that caused it: the error's
/// [`Place::Row`] tells which.
pub struct TableEdit<'t> {
    transaction: &'t mut Transaction,
    table: Arc<Table>,
    checker: &'t mut dyn Checker,
    /// For each index, the entries still to insert.
    loaders: Vec<Loader>,
    references: References,
    /// The size of held-back entries at which they are next applied.
    flush_at: usize,
    next_row: u64,
    /// Whether a key that is taken now may yet be freed.
    frees_keys: bool,
    failed: bool,
    row_writer: RecordWriter,
    /// The row that was last written or deleted.
    last_row: Vec<u8>,
    /// The row being written, with the numbers that it has been given.
    with_identities: Vec<Value>,
    /// The values of the table's expressions for that row.
    computed: Vec<Value>,
    old_entry: EntryEncoder,
    new_entry: EntryEncoder,
}

impl<'t> TableEdit<'t> {
    pub(super) fn new(
        transaction: &'t mut Transaction,
        table: &Table,
        checker: &'t mut dyn Checker,
    ) -> Result<Self> {
        let table = Arc::clone(transaction.catalog().current(table)?);
        Ok(Self {
            loaders: table.all_indexes().map(|_| Loader::default()).collect(),
            references: References::new(transaction.catalog(), &table)?,
            flush_at: transaction.sort_buffer_bytes(),
            transaction,
            table,
            checker,
            next_row: 1,
            frees_keys: false,
            failed: false,
            row_writer: RecordWriter::default(),
            last_row: Vec::new(),
            with_identities: Vec::new(),
            computed: Vec::new(),
            old_entry: EntryEncoder::default(),
            new_entry: EntryEncoder::default(),
        })
    }

    /// Sets the number by which errors name the next row, such as its line in a file. Otherwise
    /// the rows count from 1.
    #[doc(hidden)]
    pub fn number_next_row(&mut self, number: u64) {
        self.next_row = number;
    }

    /// Sets the hidden row id of the next row that is inserted. Later rows count on from it, so it must
    /// be above all that the table has had.
    #[doc(hidden)]
    pub fn set_next_row_id(&mut self, id: i64) {
        self.transaction.state.counters.insert(self.table.id, id.wrapping_sub(1).cast_unsigned());
    }

    /// Inserts a row, given a value for each declared column. An auto-increment column that is
    /// given NULL gets its next number.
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

    /// The row that the last call inserted, updated to or deleted, as the table stores it.
    pub fn last_row(&self) -> Record<'_> {
        Record::new(&self.last_row)
    }

    /// The row that has the same key in a unique index as `row` has, with all its columns. The rows
    /// that this edit has written count too, and their keys are checked now.
    pub fn find(&mut self, index: &Index, row: &[Value]) -> Result<Option<Vec<Value>>> {
        self.flush().inspect_err(|_| self.failed = true)?;
        let table = &self.table;
        let mut row = Cow::Borrowed(row);
        if table.expressions().next().is_some() {
            row = Cow::Owned(with_expressions(table, &row, self.checker)?);
        }
        if index.condition.is_some_and(|column| row.get(column) != Some(&Value::Boolean(true))) {
            return Ok(None);
        }
        let mut key = Key::new();
        for own in index.key() {
            match row.get(own.column).map_or(ValueRef::Null, Value::as_ref) {
                ValueRef::Null => return Ok(None),
                value => key.push(table.admit(own.column, value)?, own.order),
            }
        }
        let mut entries = self.transaction.cursor(index)?;
        if !entries.seek(&key)? {
            return Ok(None);
        }
        key.clear();
        for own in table.primary_index().key() {
            key.push(
                index
                    .field_of(own.column)
                    .map_or(Ok(ValueRef::Null), |field| entries.record().get(field))?,
                own.order,
            );
        }
        let mut rows = self.transaction.cursor(table.primary_index())?;
        let is_there = rows.seek(&key)?;
        let values =
            (0..table.all_columns().len()).map(|column| rows.record().get(column).map(Value::from));
        is_there.then(|| values.collect()).transpose()
    }

    /// Writes what is held back, and gives what remains to be done about foreign keys.
    pub(super) fn close(mut self) -> Result<References> {
        self.guarded(Self::flush)?;
        Ok(self.references)
    }

    /// Runs one call. A failure may leave a row half changed, so it dooms the whole edit.
    fn guarded<T>(&mut self, call: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.failed {
            bail!(State, "an earlier change in this edit of {} failed", self.table.name());
        }
        let outcome = self.transaction.cancel.check().and_then(|()| call(self));
        self.failed = outcome.is_err();
        self.next_row += 1;
        outcome
    }

    fn change_existing(&mut self, key: &[Value], new: Option<&[Value]>) -> Result<bool> {
        let encoded = self.table.encode_primary_key(key)?;
        if self.transaction.writer_lock.meets_lock(&self.table, Some(&encoded)) {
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
            self.make_room()?;
            // Doubling keeps the retries of entries that are still held back linear in all.
            self.flush_at = self.flush_at.max(2 * self.held_back());
        }
        Ok(())
    }

    fn change_entries(&mut self, old: Option<Record<'_>>, new: Option<&[Value]>) -> Result<()> {
        let new = match new {
            Some(values) => {
                let row_id = self.row_id(old)?;
                let values = if self.number(values, old)? { &self.with_identities } else { values };
                let table = &self.table;
                let mut new = encode_row(table, values, row_id, &[], &mut self.row_writer)?;
                table.check(new, self.checker)?;
                self.computed.clear();
                for expression in table.expressions() {
                    self.computed.push(self.checker.evaluate(table, expression, &new)?);
                }
                if !self.computed.is_empty() {
                    new = encode_row(table, values, row_id, &self.computed, &mut self.row_writer)?;
                }
                Some(new)
            }
            None => None,
        };
        new.or(old).map_or(&[][..], Record::bytes).clone_into(&mut self.last_row);
        let row = self.next_row;
        for (index, loader) in self.table.all_indexes().zip(&mut self.loaders) {
            let old =
                index.admit(old)?.map(|old| self.old_entry.encode(index, old, row)).transpose()?;
            let mut new =
                index.admit(new)?.map(|new| self.new_entry.encode(index, new, row)).transpose()?;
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
                loader.push(new);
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
        let last = self.transaction.state.counters.entry(self.table.id).or_default();
        *last = last.wrapping_add(1);
        Ok(Some(last.cast_signed()))
    }

    /// Keeps each auto-increment column's counter ahead of its values. Returns whether the row has
    /// been given numbers, in `with_identities`.
    fn number(&mut self, row: &[Value], old: Option<Record<'_>>) -> Result<bool> {
        let mut has_identities = false;
        for (position, (column, value)) in self.table.columns().iter().zip(row).enumerate() {
            let Some(AutoIncrement { first, step, counter, .. }) = column.auto_increment else {
                continue;
            };
            let last = self.transaction.state.counters.get(&counter).map(|last| last.cast_signed());
            let used = match value {
                Value::Integer(given) if *given >= last.unwrap_or(first) => *given,
                Value::Null if old.is_none() => {
                    let Some(next) = last.map_or(Some(first), |last| last.checked_add(step)) else {
                        bail!(
                            Overflow,
                            "column {}.{} has run out of numbers",
                            self.table.name(),
                            column.name()
                        );
                    };
                    if !std::mem::replace(&mut has_identities, true) {
                        row.clone_into(&mut self.with_identities);
                    }
                    self.with_identities[position] = next.into();
                    next
                }
                _ => continue,
            };
            self.transaction.state.counters.insert(counter, used.cast_unsigned());
        }
        Ok(has_identities)
    }

    fn held_back(&self) -> usize {
        let entries = self.loaders.iter().map(|loader| loader.pending.size());
        entries.sum::<usize>() + self.references.size()
    }

    /// Moves what is held back out of memory, though it may not reach its index yet.
    fn make_room(&mut self) -> Result<()> {
        let duplicates = if self.frees_keys { Duplicates::All } else { Duplicates::Earliest };
        for (index, loader) in self.table.all_indexes().zip(&mut self.loaders) {
            // References to keys that are not yet in their index would pile up in memory.
            if self.references.needs_keys_of(index) {
                loader.insert_all(index, self.transaction, duplicates)?;
            } else {
                loader.make_room(index, self.transaction, duplicates)?;
            }
            if duplicates == Duplicates::Earliest {
                loader.pending.refuse_duplicates(&self.table, index)?;
            }
        }
        self.references.forget_satisfied(self.transaction)
    }

    /// Inserts all that is held back, and fails if a key is taken.
    fn flush(&mut self) -> Result<()> {
        self.frees_keys = false;
        for (index, loader) in self.table.all_indexes().zip(&mut self.loaders) {
            loader.insert_all(index, self.transaction, Duplicates::Earliest)?;
            loader.pending.refuse_duplicates(&self.table, index)?;
        }
        self.references.forget_satisfied(self.transaction)
    }
}

fn encode_row<'w>(
    table: &Table,
    values: &[Value],
    row_id: Option<i64>,
    computed: &[Value],
    writer: &'w mut RecordWriter,
) -> Result<Record<'w>> {
    if values.len() != table.columns().len() {
        let name = table.name();
        let expected = table.columns().len();
        bail!(Invalid, "table {name} has {expected} columns, but the row has {}", values.len());
    }
    let declared = values.iter().enumerate().map(|(i, value)| table.admit(i, value.as_ref()));
    let hidden = row_id.map(|id| Ok(ValueRef::Integer(id)));
    let positions = table.named_columns().len()..;
    let computed =
        positions.zip(computed).map(|(position, value)| table.admit(position, value.as_ref()));
    writer.encode_values(declared.chain(hidden).chain(computed)).map(Record::new)
}

/// A row that is about to be inserted, with all the columns of its table. It has no numbers and no row id yet.
fn with_expressions(
    table: &Table,
    declared: &[Value],
    checker: &mut dyn Checker,
) -> Result<Vec<Value>> {
    let mut row = vec![Value::Null; table.named_columns().len()];
    for (position, (slot, value)) in row.iter_mut().zip(declared).enumerate() {
        if *value != Value::Null {
            slot.assign(table.admit(position, value.as_ref())?);
        }
    }
    for expression in table.expressions() {
        let value = checker.evaluate(table, expression, &row)?;
        row.push(value);
    }
    Ok(row)
}
