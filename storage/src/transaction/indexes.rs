//! Creating and dropping indexes, with the hidden columns that hold their expressions.

use std::sync::Arc;

use super::ddl::{check_key, free_name, positions};
use super::loader::{Duplicates, Loader};
use super::pending::EntryEncoder;
use super::{NoChecker, Transaction};
use crate::catalog::KeyValue;
use crate::tree::Tree;
use crate::{
    Checker, DataType, Error, Index, IndexDefinition, IndexKey, OrderedColumn, Result, Table,
    Value, bail,
};

impl Transaction {
    /// Creates an index of the rows that a table has, and returns the table's new definition.
    pub fn create_index(
        &mut self,
        table: &Table,
        definition: impl Into<IndexDefinition>,
    ) -> Result<Arc<Table>> {
        self.create_index_checked(table, definition.into(), &mut NoChecker)
    }

    /// Like [`create_index`](Self::create_index), for an index with expressions or a condition. If the table does not
    /// yet hold their values, every row is written again.
    pub fn create_index_checked(
        &mut self,
        table: &Table,
        definition: IndexDefinition,
        checker: &mut dyn Checker,
    ) -> Result<Arc<Table>> {
        self.atomically(|transaction| {
            let mut table = Table::clone(transaction.catalog().current(table)?);
            let old_width = table.columns.len();
            transaction.add_index(&mut table, definition)?;
            // The other columns keep their places, so plans that read them go on working.
            if table.columns.len() > old_width {
                transaction.rewrite_rows(&table, |row, writer| {
                    let added =
                        table.columns[old_width..].iter().flat_map(|column| &column.expression);
                    let added = added.map(|expression| checker.evaluate(&table, expression, &row));
                    let added = added.collect::<Result<Vec<Value>>>()?;
                    let added = (old_width..)
                        .zip(&added)
                        .map(|(position, value)| table.admit(position, value.as_ref()));
                    let kept = (0..old_width).map(|position| row.get(position));
                    writer.encode_values(kept.chain(added))
                })?;
            }
            transaction.fill_index(&table, &table.indexes[table.indexes.len() - 1])?;
            Ok(transaction.put_table(table))
        })
    }

    /// Drops a secondary index that no foreign key refers to, and returns the table's new
    /// definition. If no other index has one of its expressions, every row is written again without it.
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
            let table = transaction.without_columns(table, None)?;
            Ok(transaction.put_table(table))
        })
    }

    /// Adds an index to `table`, with an empty tree, and any columns that it needs.
    pub(super) fn add_index(
        &mut self,
        table: &mut Table,
        definition: IndexDefinition,
    ) -> Result<()> {
        let is_primary = table.indexes.is_empty();
        if is_primary && definition.expressions().next().is_some() {
            bail!(
                Invalid,
                "the primary key of {} must be of plain columns, and of all rows",
                table.name
            );
        }
        if definition.condition.iter().any(|own| own.data_type != DataType::Boolean) {
            bail!(Type, "the condition of an index of {} must be a boolean", table.name);
        }
        let key = key_with_expressions(table, &definition.key)?;
        let condition = definition.condition.map(|condition| table.column_for(&condition));
        let is_taken = |name: &str| {
            table.index(name).is_ok()
                || self.catalog().table_of_index(table.name.schema(), name).is_ok()
        };
        let name = match definition.name {
            Some(name) if is_taken(&name) => {
                bail!(DuplicateName as "42P07", "index {name} already exists")
            }
            Some(name) => name,
            None if is_primary => free_name(format!("{}_pkey", table.name.name()), is_taken),
            None => {
                let labels = Vec::from_iter(definition.key.iter().map(IndexKey::label)).join("_");
                let suffix = if definition.unique { "key" } else { "idx" };
                free_name(format!("{}_{labels}_{suffix}", table.name.name()), is_taken)
            }
        };
        let mut index = Index::new(self.new_object_id(), name, key, definition.unique);
        index.condition = condition;
        self.state.trees.insert(index.id, Tree::default());
        table.add_index(index);
        Ok(())
    }

    pub(super) fn fill_index(&mut self, table: &Table, index: &Index) -> Result<()> {
        let mut rows = self.cursor(table.primary_index())?;
        let mut loader = Loader::default();
        let mut encoder = EntryEncoder::default();
        // The message names the key. A row's rank would tell the user nothing more.
        let refuse_duplicates = |loader: &Loader| {
            loader.pending.refuse_duplicates(table, index).map_err(Error::without_place)
        };
        while self.step(&mut rows)? {
            if index.has_row(rows.record())? {
                loader.push(encoder.encode(index, rows.record(), rows.rank() + 1)?);
            }
            if loader.pending.size() > self.sort_buffer_bytes() {
                loader.make_room(index, self, Duplicates::Earliest)?;
                refuse_duplicates(&loader)?;
            }
        }
        loader.insert_all(index, self, Duplicates::Earliest)?;
        refuse_duplicates(&loader)
    }
}

/// A key that may have no expression.
pub(super) fn plain_key(table: &Table, key: &[IndexKey]) -> Result<Vec<OrderedColumn>> {
    let names = key.iter().map(|key| match &key.value {
        KeyValue::Column(name) => Ok(name),
        KeyValue::Expression(own) => {
            bail!(Invalid, "this key must be of plain columns, and has {}", own.sql)
        }
    });
    let columns = positions(table, &names.collect::<Result<Vec<_>>>()?)?;
    Ok(ordered(columns, key))
}

fn key_with_expressions(table: &mut Table, key: &[IndexKey]) -> Result<Vec<OrderedColumn>> {
    let columns = key.iter().map(|key| match &key.value {
        KeyValue::Column(name) => table.column_position(name),
        KeyValue::Expression(expression) => Ok(table.column_for(expression)),
    });
    let columns = columns.collect::<Result<Vec<_>>>()?;
    check_key(table, &columns).map(|()| ordered(columns, key))
}

fn ordered(columns: Vec<usize>, key: &[IndexKey]) -> Vec<OrderedColumn> {
    columns
        .into_iter()
        .zip(key)
        .map(|(column, key)| OrderedColumn::new(column, key.order))
        .collect()
}
