//! Creating and dropping merged indexes.

use std::sync::Arc;

use super::Transaction;
use super::indexes::plain_key;
use crate::catalog::Membership;
use crate::tree::Tree;
use crate::{
    DataType, Index, MergedIndexDefinition, OrderedColumn, Result, SortOrder, Table, TableName,
    bail, names_match,
};

/// Each must fit a byte of a key.
const MOST_MEMBERS: usize = 64;
const MOST_DOMAINS: usize = 250;

/// The place in a key, the type and the order that the members so far have had. Columns are interleaved only if
/// they agree on all three.
#[derive(Default)]
struct Domains(Vec<(usize, DataType, SortOrder)>);

impl Domains {
    /// The number of the domain of each column of a member's key.
    fn of(&mut self, table: &Table, key: &[OrderedColumn], index: &str) -> Result<Vec<u8>> {
        let mut numbers = Vec::new();
        for (position, OrderedColumn { column, order }) in key.iter().enumerate() {
            let domain = (position, table.columns[*column].data_type(), *order);
            let known = self.0.iter().position(|known| *known == domain);
            if known.is_none() && position == 0 && !self.0.is_empty() {
                bail!(
                    Type,
                    "each key of merged index {index} must begin with one type and order, and that of {} does not",
                    table.name
                );
            }
            numbers.push(known.unwrap_or(self.0.len()) as u8);
            self.0.extend(known.is_none().then_some(domain));
            if self.0.len() > MOST_DOMAINS {
                bail!(Limit, "merged index {index} has too many key columns");
            }
        }
        Ok(numbers)
    }
}

impl Transaction {
    /// Creates a merged index of the rows that its tables have. Their definitions change.
    pub fn create_merged_index(&mut self, definition: MergedIndexDefinition) -> Result<()> {
        let MergedIndexDefinition { name, members } = definition;
        if !(2..=MOST_MEMBERS).contains(&members.len()) {
            bail!(Invalid, "merged index {name} needs from 2 to {MOST_MEMBERS} tables");
        }
        let schema = members[0].table.schema().to_owned();
        if self.catalog().table_of_index(&schema, &name).is_ok() {
            bail!(DuplicateName as "42P07", "index {name} already exists");
        }
        self.atomically(|transaction| {
            let id = transaction.new_object_id();
            let mut domains = Domains::default();
            transaction.state.trees.insert(id, Tree::default());
            for (number, member) in (0..).zip(members) {
                let mut table = Table::clone(transaction.catalog().table(&member.table)?);
                if !names_match(table.name.schema(), &schema) || table.merged_index(&name).is_ok() {
                    bail!(Invalid, "merged index {name} needs different tables, of one schema");
                }
                let key = plain_key(&table, &member.key)?;
                let domains = domains.of(&table, &key, &name)?;
                let included = match member.included {
                    Some(names) => names
                        .iter()
                        .map(|name| table.column_position(name))
                        .collect::<Result<_>>()?,
                    None => Vec::from_iter(0..table.named_columns().len()),
                };
                let membership = Membership { number, domains, included };
                table.add_merged(Index::new(id, name.clone(), key, false), membership);
                transaction.fill_index(&table, table.merged_index(&name)?)?;
                transaction.put_table(table);
            }
            Ok(())
        })
    }

    /// Drops a merged index. The definitions of its tables change.
    pub fn drop_merged_index(&mut self, name: impl Into<TableName>) -> Result<()> {
        let name = name.into();
        let index = self
            .catalog()
            .table_of_index(name.schema(), name.name())?
            .merged_index(name.name())?
            .clone();
        self.atomically(|transaction| transaction.remove_merged(&index))
    }

    pub(super) fn remove_merged(&mut self, index: &Index) -> Result<()> {
        let is_member = |table: &&Arc<Table>| table.merged.iter().any(|other| other.id == index.id);
        for mut table in Vec::from_iter(
            self.catalog().tables().filter(is_member).map(|table| Table::clone(table)),
        ) {
            table.merged.retain(|other| other.id != index.id);
            self.put_table(table);
        }
        self.drop_tree(index)
    }
}
