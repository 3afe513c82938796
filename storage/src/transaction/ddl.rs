//! Creating and dropping schemas, tables and views.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::Transaction;
use crate::catalog::ObjectId;
use crate::{
    Catalog, Column, DataType, Index, IndexDefinition, Result, Snapshot, Table, TableDefinition,
    TableName, View, bail, names_match,
};

impl Transaction {
    /// Creates an empty schema.
    pub fn create_schema(&mut self, name: &str) -> Result<()> {
        if self.catalog().schema(name).is_ok() {
            bail!(DuplicateName as "42P06", "schema {name} already exists");
        }
        if names_match(name, TableName::TEMPORARY_SCHEMA) {
            bail!(Invalid as "42939", "{name} is the schema of temporary tables, and cannot be created");
        }
        self.atomically(|transaction| {
            transaction.catalog_mut().put_schema(name.into());
            Ok(())
        })
    }

    /// Drops a schema that has no tables or views.
    pub fn drop_schema(&mut self, name: &str) -> Result<()> {
        self.catalog().schema(name)?;
        if names_match(name, TableName::DEFAULT_SCHEMA) {
            bail!(InUse, "the default schema, {name}, cannot be dropped");
        }
        if let Some(table) = self.catalog().tables().find(|t| names_match(t.name.schema(), name)) {
            bail!(InUse, "schema {name} still has table {}", table.name.name());
        }
        if let Some(view) = self.catalog().views().find(|v| names_match(v.name.schema(), name)) {
            bail!(InUse, "schema {name} still has view {}", view.name.name());
        }
        self.atomically(|transaction| {
            transaction.catalog_mut().remove_schema(name);
            Ok(())
        })
    }

    /// Creates an empty table with its indexes and constraints.
    pub fn create_table(&mut self, definition: TableDefinition) -> Result<Arc<Table>> {
        let TableDefinition { name, columns, mut primary_keys, indexes, foreign_keys, checks } =
            definition;
        let name = self.catalog().free_name(name)?;
        if primary_keys.len() > 1 {
            bail!(Invalid as "42P16", "table {name} has more than one primary key");
        }
        check_columns(&name, &columns)?;
        self.atomically(|transaction| {
            let mut table = Table::new(transaction.new_object_id(), name, columns);
            let primary_key = primary_keys.pop().unwrap_or_else(|| add_row_id(&mut table));
            for index in std::iter::once(primary_key).chain(indexes) {
                transaction.add_index(&mut table, index)?;
            }
            for key in table.indexes[0].key() {
                table.columns[key.column].nullable = false;
            }
            for numbering in table.columns.iter_mut().flat_map(|column| &mut column.auto_increment)
            {
                numbering.counter = transaction.new_object_id();
            }
            for key in foreign_keys {
                table.add_foreign_key(key, transaction.catalog())?;
            }
            checks.into_iter().try_for_each(|check| table.add_check(check))?;
            transaction.receive_children(&table)?;
            Ok(transaction.put_table(table))
        })
    }

    /// Makes a table number its rows on from where an earlier table of its name had come to.
    #[doc(hidden)]
    pub fn continue_numbering(
        &mut self,
        table: &Table,
        old: &Table,
        before: &Snapshot,
    ) -> Result<()> {
        let counter = |table: &Table, name: &str| {
            Some(table.columns[table.column_position(name).ok()?].auto_increment?.counter)
        };
        let columns = old
            .columns()
            .iter()
            .map(|column| counter(old, &column.name).zip(counter(table, &column.name)));
        let row_ids = table.has_row_id().then_some((old.id, table.id));
        self.atomically(|transaction| {
            for (from, to) in columns.flatten().chain(row_ids) {
                transaction
                    .state
                    .counters
                    .extend(before.0.counters.get(&from).map(|last| (to, *last)));
            }
            Ok(())
        })
    }

    /// Creates a view. Its query is not looked at.
    pub fn create_view(&mut self, view: View) -> Result<()> {
        let name = self.catalog().free_name(view.name)?;
        self.atomically(|transaction| {
            transaction.catalog_mut().put_view(View { name, ..view });
            Ok(())
        })
    }

    /// Drops a view, whether or not others use it.
    pub fn drop_view(&mut self, name: impl Into<TableName>) -> Result<()> {
        let name = self.catalog().view(name)?.name.clone();
        self.atomically(|transaction| {
            transaction.catalog_mut().remove_view(&name);
            Ok(())
        })
    }

    /// Drops tables together, with any merged index that one is in. They may refer to each other,
    /// but no other table may refer to them.
    pub fn drop_tables(&mut self, tables: &[Arc<Table>]) -> Result<()> {
        self.atomically(|transaction| {
            for table in tables {
                let table = Arc::clone(transaction.catalog().current(table)?);
                let stays = |child: &Table| tables.iter().all(|dropped| dropped.id != child.id);
                if let Some((child, key)) =
                    transaction.catalog().references_to(&table).find(|(child, _)| stays(child))
                {
                    let key = key.name();
                    let child = child.name();
                    bail!(InUse, "foreign key {key} of {child} refers to table {}", table.name);
                }
                transaction.require_unlocked(&table)?;
                table.merged.iter().try_for_each(|index| transaction.remove_merged(index))?;
                table.indexes().iter().try_for_each(|index| transaction.drop_tree(index))?;
                transaction.state.counters.remove(&table.id);
                for numbering in table.columns.iter().filter_map(Column::auto_increment) {
                    transaction.state.counters.remove(&numbering.counter);
                }
                transaction.catalog_mut().remove_table(&table);
            }
            Ok(())
        })
    }

    pub(super) fn require_unlocked(&self, table: &Table) -> Result<()> {
        if self.writer_lock.meets_lock(table, None) {
            bail!(Busy, "a row of {} is locked by another session", table.name);
        }
        Ok(())
    }

    /// Always a new catalog, since prepared plans watch its address.
    pub(super) fn catalog_mut(&mut self) -> &mut Catalog {
        self.state.catalog = Arc::new(self.catalog().clone());
        Arc::make_mut(&mut self.state.catalog)
    }

    pub(super) fn put_table(&mut self, table: Table) -> Arc<Table> {
        let table = Arc::new(table);
        self.catalog_mut().put_table(Arc::clone(&table));
        table
    }

    pub(super) fn new_object_id(&mut self) -> ObjectId {
        self.state.last_object_id =
            self.writer_lock.0.store.last_object_id.fetch_add(1, Ordering::Relaxed) + 1;
        self.state.last_object_id
    }

    pub(super) fn drop_tree(&mut self, index: &Index) -> Result<()> {
        let root = self.state.trees.remove(&index.id).and_then(|tree| tree.root);
        root.map_or(Ok(()), |root| self.writer.discard(&root))
    }
}

pub(super) fn check_columns(table: &TableName, columns: &[Column]) -> Result<()> {
    const MAX_COLUMNS: usize = 2000;
    if !(1..=MAX_COLUMNS).contains(&columns.len()) {
        bail!(Limit, "table {table} needs from 1 to {MAX_COLUMNS} columns");
    }
    for (position, column @ Column { name, hidden, .. }) in columns.iter().enumerate() {
        if let Some(numbering) = column.auto_increment
            && (column.data_type() != DataType::Integer
                || column.default.is_some()
                || numbering.step < 1)
        {
            bail!(
                Invalid,
                "auto-increment column {name} must be an integer, with no default and a positive step"
            );
        }
        if columns[..position].iter().any(|earlier| names_match(&earlier.name, name)) {
            bail!(DuplicateName as "42701", "table {table} has two columns named {name}");
        }
        if *hidden {
            bail!(Invalid, "column {name} is hidden in another table, and cannot be declared");
        }
        if column.collation.is_some() && column.data_type() != DataType::Text {
            bail!(Type, "column {name} is not text, and so cannot have a collation");
        }
    }
    Ok(())
}

/// Adds the hidden column, and returns a primary key on it.
fn add_row_id(table: &mut Table) -> IndexDefinition {
    let name = free_name("rowid".into(), |name| table.column_position(name).is_ok());
    table.columns.push(Column { hidden: true, ..Column::new(&name, DataType::Integer) });
    IndexDefinition::new([name.as_str()]).unique()
}

/// `stem`, with a number after it if it is taken.
pub(super) fn free_name(stem: String, is_taken: impl Fn(&str) -> bool) -> String {
    let mut name = stem.clone();
    let mut number = 0;
    while is_taken(&name) {
        number += 1;
        name = format!("{stem}{number}");
    }
    name
}

/// The positions of the columns of a key.
pub(super) fn positions(table: &Table, names: &[impl AsRef<str>]) -> Result<Vec<usize>> {
    let columns = names.iter().map(|name| table.column_position(name.as_ref()));
    let columns = columns.collect::<Result<Vec<_>>>()?;
    check_key(table, &columns).map(|()| columns)
}

/// A key must have some columns, all different.
pub(super) fn check_key(table: &Table, columns: &[usize]) -> Result<()> {
    for (position, column) in columns.iter().enumerate() {
        if columns[..position].contains(column) {
            let name = &table.columns[*column].name;
            bail!(Invalid, "column {name} appears twice in a key of {}", table.name);
        }
    }
    if columns.is_empty() {
        bail!(Invalid, "a key of {} has no columns", table.name);
    }
    Ok(())
}
