//! Creating and dropping schemas, tables and indexes.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::Transaction;
use super::pending::{EntryEncoder, Pending};
use crate::catalog::ObjectId;
use crate::tree::Tree;
use crate::{
    Catalog, Column, DataType, Direction, Error, ForeignKey, ForeignKeyDefinition, Index,
    IndexDefinition, OrderedColumn, Result, Table, TableDefinition, TableName, bail, names_match,
};

impl Transaction {
    /// Creates an empty schema.
    pub fn create_schema(&mut self, name: &str) -> Result<()> {
        if self.catalog().schema(name).is_ok() {
            bail!(DuplicateName, "schema {name} already exists");
        }
        self.atomically(|transaction| {
            transaction.catalog_mut().put_schema(name.into());
            Ok(())
        })
    }

    /// Drops a schema that has no tables.
    pub fn drop_schema(&mut self, name: &str) -> Result<()> {
        self.catalog().schema(name)?;
        if names_match(name, TableName::DEFAULT_SCHEMA) {
            bail!(InUse, "the default schema, {name}, cannot be dropped");
        }
        if let Some(table) = self.catalog().tables().find(|t| names_match(t.name.schema(), name)) {
            bail!(InUse, "schema {name} still has table {}", table.name.name());
        }
        self.atomically(|transaction| {
            transaction.catalog_mut().remove_schema(name);
            Ok(())
        })
    }

    /// Creates an empty table with its indexes and foreign keys.
    pub fn create_table(&mut self, definition: TableDefinition) -> Result<Arc<Table>> {
        let TableDefinition { name, columns, mut primary_keys, indexes, foreign_keys } = definition;
        let name = TableName::new(self.catalog().schema(name.schema())?, name.name());
        if self.catalog().table(&name).is_ok() {
            bail!(DuplicateName, "table {name} already exists");
        }
        if primary_keys.len() > 1 {
            bail!(Invalid, "table {name} has more than one primary key");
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
            for key in foreign_keys {
                let key = resolve_foreign_key(transaction.catalog(), &table, key)?;
                table.foreign_keys.push(key);
            }
            Ok(transaction.put_table(table))
        })
    }

    /// Drops tables together, with any merged index that one is in. They may refer to each other, but no other table may refer to them.
    pub fn drop_tables(&mut self, tables: &[Arc<Table>]) -> Result<()> {
        self.atomically(|transaction| {
            for table in tables {
                let table = Arc::clone(transaction.catalog().current(table)?);
                let stays = |child: &Table| tables.iter().all(|dropped| dropped.id != child.id);
                if let Some((child, key)) =
                    transaction.catalog().references_to(&table).find(|(child, _)| stays(child))
                {
                    let (key, child) = (key.name(), child.name());
                    bail!(InUse, "foreign key {key} of {child} refers to table {}", table.name);
                }
                if transaction.turn.meets_lock(&table, None) {
                    bail!(Busy, "a row of {} is locked by another session", table.name);
                }
                table.merged.iter().try_for_each(|index| transaction.remove_merged(index))?;
                table.indexes().iter().try_for_each(|index| transaction.drop_tree(index))?;
                transaction.state.last_row_ids.remove(&table.id);
                transaction.catalog_mut().remove_table(&table);
            }
            Ok(())
        })
    }

    /// Creates an index of the rows that a table has, and returns the table's new definition.
    pub fn create_index(
        &mut self,
        table: &Table,
        definition: impl Into<IndexDefinition>,
    ) -> Result<Arc<Table>> {
        self.atomically(|transaction| {
            let mut table = Table::clone(transaction.catalog().current(table)?);
            transaction.add_index(&mut table, definition.into())?;
            transaction.fill_index(&table, &table.indexes[table.indexes.len() - 1])?;
            Ok(transaction.put_table(table))
        })
    }

    /// Drops a secondary index that no foreign key refers to, and returns the table's new
    /// definition.
    pub fn drop_index(&mut self, table: &Table, name: &str) -> Result<Arc<Table>> {
        let mut table = Table::clone(self.catalog().current(table)?);
        let index = table.index(name)?.clone();
        if index.is_primary() {
            bail!(InUse, "index {name} holds the rows of {}, and cannot be dropped", table.name);
        }
        if let Some((child, key)) =
            self.catalog().references_to(&table).find(|(_, key)| key.refers_to(&index))
        {
            bail!(InUse, "foreign key {} of {} refers to index {name}", key.name(), child.name());
        }
        self.atomically(|transaction| {
            transaction.drop_tree(&index)?;
            table.indexes.retain(|kept| kept.id != index.id);
            Ok(transaction.put_table(table))
        })
    }

    /// Always a new catalog, since prepared plans watch its address.
    fn catalog_mut(&mut self) -> &mut Catalog {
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
            self.turn.0.store.last_object_id.fetch_add(1, Ordering::Relaxed) + 1;
        self.state.last_object_id
    }

    /// Adds an index to `table`, with an empty tree.
    fn add_index(&mut self, table: &mut Table, definition: IndexDefinition) -> Result<()> {
        let names: Vec<_> = definition.key.iter().map(|key| key.column.as_str()).collect();
        let columns = positions(table, &names)?;
        let is_taken = |name: &str| {
            table.index(name).is_ok()
                || self.catalog().table_of_index(table.name.schema(), name).is_ok()
        };
        let name = match definition.name {
            Some(name) if is_taken(&name) => bail!(DuplicateName, "index {name} already exists"),
            Some(name) => name,
            None if table.indexes.is_empty() => {
                free_name(format!("{}_pkey", table.name.name()), is_taken)
            }
            None => {
                let suffix = if definition.unique { "key" } else { "idx" };
                free_name(format!("{}_{}_{suffix}", table.name.name(), names.join("_")), is_taken)
            }
        };
        let key = columns.into_iter().zip(&definition.key);
        let key = key.map(|(column, key)| OrderedColumn::new(column, key.order)).collect();
        let id = self.new_object_id();
        self.state.trees.insert(id, Tree::default());
        table.add_index(Index::new(id, name, key, definition.unique));
        Ok(())
    }

    pub(super) fn fill_index(&mut self, table: &Table, index: &Index) -> Result<()> {
        let mut rows = self.cursor(table.primary_index())?;
        let (mut pending, mut encoder) = (Pending::default(), EntryEncoder::default());
        let mut more = true;
        while more {
            more = rows.step(Direction::Forward)?;
            if more {
                pending.push(encoder.encode(index, rows.record(), rows.rank() + 1)?);
            }
            if !more || pending.size() > self.write_buffer_bytes() {
                pending.insert_into(index, self)?;
                // The message names the key. A row's rank would tell the user nothing more.
                pending.refuse_duplicates(table, index).map_err(Error::without_place)?;
            }
        }
        Ok(())
    }

    pub(super) fn drop_tree(&mut self, index: &Index) -> Result<()> {
        let root = self.state.trees.remove(&index.id).and_then(|tree| tree.root);
        root.map_or(Ok(()), |root| self.writer.discard(&root))
    }
}

fn check_columns(table: &TableName, columns: &[Column]) -> Result<()> {
    const MAX_COLUMNS: usize = 2000;
    if !(1..=MAX_COLUMNS).contains(&columns.len()) {
        bail!(Limit, "table {table} needs from 1 to {MAX_COLUMNS} columns");
    }
    for (position, Column { name, hidden, .. }) in columns.iter().enumerate() {
        if columns[..position].iter().any(|earlier| names_match(&earlier.name, name)) {
            bail!(DuplicateName, "table {table} has two columns named {name}");
        }
        if *hidden {
            bail!(Invalid, "column {name} is another table's row id, and cannot be declared");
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
fn free_name(stem: String, is_taken: impl Fn(&str) -> bool) -> String {
    let (mut name, mut number) = (stem.clone(), 0);
    while is_taken(&name) {
        number += 1;
        name = format!("{stem}{number}");
    }
    name
}

/// The positions of the columns of a key, of which there must be some, all different.
pub(super) fn positions(table: &Table, names: &[impl AsRef<str>]) -> Result<Vec<usize>> {
    let mut columns = Vec::new();
    for name in names.iter().map(AsRef::as_ref) {
        let column = table.column_position(name)?;
        if columns.contains(&column) {
            bail!(Invalid, "column {name} appears twice in a key of {}", table.name);
        }
        columns.push(column);
    }
    if columns.is_empty() {
        bail!(Invalid, "a key of {} has no columns", table.name);
    }
    Ok(columns)
}

fn resolve_foreign_key(
    catalog: &Catalog,
    child: &Table,
    definition: ForeignKeyDefinition,
) -> Result<ForeignKey> {
    let parent =
        if definition.parent == child.name { child } else { catalog.table(&definition.parent)? };
    let from = positions(child, &definition.columns)?;
    let to = match definition.parent_columns.as_slice() {
        [] if parent.has_row_id() => bail!(Invalid, "table {} has no primary key", parent.name),
        [] => parent.primary_index().key().iter().map(|key| key.column).collect(),
        names => positions(parent, names)?,
    };
    let default_name = || format!("{}_{}_fkey", child.name.name(), definition.columns.join("_"));
    let name = definition.name.clone().unwrap_or_else(default_name);
    if from.len() != to.len() {
        bail!(Invalid, "foreign key {name} has {} columns, but refers to {}", from.len(), to.len());
    }
    for (from, to) in from.iter().zip(&to) {
        let (from, to) = (&child.columns[*from], &parent.columns[*to]);
        if from.data_type() != to.data_type() {
            let describe = |column: &Column| format!("{} ({})", column.name, column.data_type());
            bail!(Type, "foreign key {name} pairs {} with {}", describe(from), describe(to));
        }
    }
    let in_key_order = |index: &Index| -> Option<Vec<usize>> {
        let referring = |key: &OrderedColumn| Some(from[to.iter().position(|c| *c == key.column)?]);
        (index.is_unique() && index.key().len() == to.len()).then_some(())?;
        index.key().iter().map(referring).collect()
    };
    match parent.indexes().iter().find_map(|index| Some((index.id, in_key_order(index)?))) {
        Some((parent_index, columns)) => {
            Ok(ForeignKey { name, columns, parent_table: parent.id, parent_index })
        }
        None => {
            bail!(
                Invalid,
                "foreign key {name} must refer to a primary or unique key of {}",
                parent.name
            )
        }
    }
}
