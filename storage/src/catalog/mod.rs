//! The schemas, tables, indexes and views of one version of a store.

mod column;
mod constraint;
mod definition;
mod expression;
mod index;
mod name;
mod table;
mod view;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use column::{AutoIncrement, Column, Statistics};
pub(crate) use constraint::Parent;
pub use constraint::{Check, Checker, Deferral, ForeignKey, ReferentialAction};
pub(crate) use definition::KeyValue;
pub use definition::{
    ForeignKeyDefinition, IndexDefinition, IndexKey, MergedIndexDefinition, MergedMember,
    TableDefinition,
};
pub use expression::IndexExpression;
pub use index::Index;
pub(crate) use index::Membership;
pub use name::{TableName, names_match};
pub use table::Table;
pub use view::View;

use self::name::{DEFAULT_SCHEMA, fold};
use crate::{Error, Result, bail};

/// Identifies a table or an index. A store never gives one id to two objects.
pub(crate) type ObjectId = u64;

/// What a store holds, by name. Names are compared without regard to case.
#[derive(Clone, Debug)]
pub struct Catalog {
    /// Names as written, under their folded forms.
    schemas: BTreeMap<String, String>,
    tables: BTreeMap<[String; 2], Arc<Table>>,
    views: BTreeMap<[String; 2], Arc<View>>,
    /// Whether it has a user's temporary tables too.
    is_joined: bool,
}

/// A catalog with only the default schema, `public`.
impl Default for Catalog {
    fn default() -> Self {
        let schemas = BTreeMap::from([(DEFAULT_SCHEMA.into(), DEFAULT_SCHEMA.into())]);
        Self { schemas, tables: BTreeMap::new(), views: BTreeMap::new(), is_joined: false }
    }
}

impl Catalog {
    /// The names of the schemas, in order.
    pub fn schemas(&self) -> impl Iterator<Item = &str> {
        self.schemas.values().map(String::as_str)
    }

    /// The name of a schema, as it was created.
    pub fn schema(&self, name: &str) -> Result<&str> {
        match self.schemas.get(&fold(name)) {
            Some(schema) => Ok(schema),
            None => Err(Error::unknown(format!("no schema named {name}"))
                .with_sql_state("3F000")
                .suggesting(name, self.schemas())),
        }
    }

    /// The tables, by schema and name.
    pub fn tables(&self) -> impl Iterator<Item = &Arc<Table>> {
        self.tables.values()
    }

    /// Finds a table.
    pub fn table(&self, name: impl Into<TableName>) -> Result<&Arc<Table>> {
        let name = name.into();
        if let Some(table) = self.tables.get(&name.folded()) {
            return Ok(table);
        }
        self.schema(name.schema())?;
        if self.views.contains_key(&name.folded()) {
            bail!(Invalid as "42809", "{name} is a view, and not a table");
        }
        match self.tables().find(|table| names_match(table.name().name(), name.name())) {
            Some(other) => {
                bail!(UnknownName as "42P01", "no table named {name}; did you mean {}?", other.name)
            }
            None => {
                let known = (self.tables().map(|table| table.name()))
                    .chain(self.views().map(|view| view.name()))
                    .map(TableName::to_string);
                Err(Error::unknown(format!("no table named {name}"))
                    .with_sql_state("42P01")
                    .suggesting(&name.to_string(), known))
            }
        }
    }

    /// Like [`table`](Self::table), but quick when there is none.
    #[doc(hidden)]
    pub fn has_table(&self, name: &TableName) -> bool {
        self.tables.contains_key(&name.folded())
    }

    /// Whether the store itself has a schema with the name of that for temporary tables, as one of format 1 can.
    #[doc(hidden)]
    pub fn owns_temporary_schema(&self) -> bool {
        !self.is_joined && self.schemas.contains_key(TableName::TEMPORARY_SCHEMA)
    }

    /// The views, by schema and name.
    pub fn views(&self) -> impl Iterator<Item = &Arc<View>> {
        self.views.values()
    }

    /// Finds a view.
    pub fn view(&self, name: impl Into<TableName>) -> Result<&Arc<View>> {
        let name = name.into();
        match self.views.get(&name.folded()) {
            Some(view) => Ok(view),
            None if self.tables.contains_key(&name.folded()) => {
                bail!(Invalid as "42809", "{name} is a table, and not a view")
            }
            None => bail!(UnknownName as "42P01", "no view named {name}"),
        }
    }

    /// The name for a new table or view, with its schema as that was written.
    pub(crate) fn free_name(&self, name: TableName) -> Result<TableName> {
        let name = TableName::new(self.schema(name.schema())?, name.name());
        match (self.table(&name), self.view(&name)) {
            (Ok(_), _) => bail!(DuplicateName as "42P07", "table {name} already exists"),
            (_, Ok(_)) => bail!(DuplicateName as "42P07", "view {name} already exists"),
            _ => Ok(name),
        }
    }

    /// Finds the table that has an index, or one of those in a merged index. Index names are unique within a schema.
    pub fn table_of_index(&self, schema: &str, index: &str) -> Result<&Arc<Table>> {
        let mut in_schema = self.tables().filter(|table| names_match(table.name.schema(), schema));
        match in_schema.find(|table| table.all_indexes().any(|i| names_match(i.name(), index))) {
            Some(table) => Ok(table),
            None => bail!(UnknownName, "no index named {index} in schema {schema}"),
        }
    }

    /// The current definition of a table, which may have gained or lost indexes.
    pub(crate) fn current(&self, table: &Table) -> Result<&Arc<Table>> {
        match self.tables.get(&table.name.folded()) {
            Some(current) if current.id == table.id => Ok(current),
            _ => bail!(SchemaChanged, "table {} has been dropped or renamed", table.name),
        }
    }

    /// The table and the unique index that a foreign key refers to.
    pub(crate) fn parent_of(&self, key: &ForeignKey) -> Result<(&Arc<Table>, &Index)> {
        let table = self.tables().find(|table| key.has_parent(table));
        table
            .and_then(|table| Some((table, table.indexes.iter().find(|i| key.refers_to(i))?)))
            .ok_or_else(|| Error::corrupt(format_args!("foreign key {} has no parent", key.name)))
    }

    /// Every foreign key that refers to `parent`, with the table that has it.
    pub(crate) fn references_to(
        &self,
        parent: &Table,
    ) -> impl Iterator<Item = (&Arc<Table>, &ForeignKey)> {
        self.tables()
            .flat_map(|child| child.foreign_keys.iter().map(move |key| (child, key)))
            .filter(move |(_, key)| key.has_parent(parent))
    }

    /// This catalog, and the temporary tables of another.
    pub(crate) fn joined_with(&self, temporary: &Self) -> Self {
        let mut both = Self { is_joined: true, ..self.clone() };
        both.put_schema(TableName::TEMPORARY_SCHEMA.into());
        both.tables.extend(temporary.tables.clone());
        both
    }

    pub(crate) fn put_schema(&mut self, name: String) {
        self.schemas.insert(fold(&name), name);
    }

    pub(crate) fn remove_schema(&mut self, name: &str) {
        self.schemas.remove(&fold(name));
    }

    pub(crate) fn put_view(&mut self, view: View) {
        self.views.insert(view.name.folded(), Arc::new(view));
    }

    pub(crate) fn remove_view(&mut self, name: &TableName) {
        self.views.remove(&name.folded());
    }

    pub(crate) fn put_table(&mut self, table: Arc<Table>) {
        self.tables.insert(table.name.folded(), table);
    }

    pub(crate) fn remove_table(&mut self, table: &Table) {
        self.tables.remove(&table.name.folded());
    }
}
