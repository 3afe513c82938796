//! CREATE, DROP, ALTER and ANALYZE.

use std::sync::Arc;

use scrollql_engine::storage::{
    CheckTime, IndexDefinition, MergedIndexDefinition, Table, TableDefinition, TableName, View,
    names_match,
};
use scrollql_engine::{ErrorKind, Result, bail};
use sqlparser::ast::{self, Ident, ObjectName, Spanned};

use super::temporary::{existing_index, is_temporary};
use super::{Binder, table_name};
use crate::logical::Query;
use crate::parse::{AlterTable, At, Define, DefineAction};

/// A change to the catalog.
#[derive(Debug)]
pub(crate) enum Definition {
    CreateSchema(String),
    CreateTable(TableDefinition),
    CreateIndex(Arc<Table>, IndexDefinition),
    CreateMergedIndex(MergedIndexDefinition),
    /// It replaces any other of its name.
    CreateView(View),
    Drop(Dropped),
    DropIndex(Arc<Table>, String),
    DropMergedIndex(TableName),
    AlterTable(Arc<Table>, Arc<AlterTable>),
    Analyze(Vec<Arc<Table>>),
    /// No names stand for all.
    SetConstraints(Vec<String>, CheckTime),
    /// IF EXISTS or IF NOT EXISTS has found nothing to do.
    Nothing,
}

/// What a DROP names, and what its CASCADE takes along.
#[derive(Debug, Default)]
pub(crate) struct Dropped {
    pub(crate) schema: Option<String>,
    pub(crate) tables: Vec<Arc<Table>>,
    pub(crate) views: Vec<TableName>,
    /// Those of other tables, by name.
    pub(crate) foreign_keys: Vec<(Arc<Table>, String)>,
}

impl Binder<'_> {
    /// `rows` is given the query of CREATE TABLE AS.
    pub(crate) fn define(
        &mut self,
        Define { action, is_conditional }: &Define,
        rows: &mut Option<Query>,
    ) -> Result<Definition> {
        let catalog = self.catalog;
        let unless_there = |is_there: bool, definition| match is_there && *is_conditional {
            true => Definition::Nothing,
            false => definition,
        };
        match action {
            DefineAction::CreateSchema(name) => {
                let is_there = catalog.schema(&name.value).is_ok();
                Ok(unless_there(is_there, Definition::CreateSchema(name.value.clone())))
            }
            DefineAction::CreateTable { name, .. }
            | DefineAction::CreateTableAs { name, .. }
            | DefineAction::CreateView { name, replaces: false, .. }
                if self.is_taken(&table_name(name)?, *is_conditional)? =>
            {
                Ok(Definition::Nothing)
            }
            DefineAction::CreateTable { name, elements } => {
                self.create_table(&table_name(name)?, elements).map(Definition::CreateTable)
            }
            DefineAction::CreateTableAs { name, columns, query } => {
                let query =
                    rows.insert(self.drawing(|binder| binder.named_columns(query, columns))?);
                let table = TableDefinition::new(table_name(name)?);
                Ok(Definition::CreateTable(
                    self.columns_like(&query.outputs)
                        .into_iter()
                        .fold(table, TableDefinition::column),
                ))
            }
            DefineAction::CreateView { name, columns, query, .. } => {
                self.named_columns(&query.syntax, columns)?;
                Ok(Definition::CreateView(
                    View::new(table_name(name)?, &query.sql)
                        .with_columns(columns.iter().map(|name| &name.value)),
                ))
            }
            DefineAction::AlterTable(syntax) => {
                let found = if_exists(*is_conditional, self.table(&syntax.table))?;
                Ok(found.map_or(Definition::Nothing, |table| {
                    Definition::AlterTable(table, Arc::clone(syntax))
                }))
            }
            DefineAction::Analyze(names) if names.is_empty() => {
                let is_stored = |table: &&Arc<Table>| {
                    !is_temporary(table.name()) || catalog.owns_temporary_schema()
                };
                Ok(Definition::Analyze(catalog.tables().filter(is_stored).cloned().collect()))
            }
            DefineAction::Analyze(names) => names
                .iter()
                .map(|name| self.table(name))
                .collect::<Result<_>>()
                .map(Definition::Analyze),
            DefineAction::CreateIndex(index) => {
                let table = self.table(&index.statement.table_name)?;
                let name = index
                    .statement
                    .name
                    .as_ref()
                    .map(|name| index_name(name, &table))
                    .transpose()?;
                let is_there = |name: &TableName| {
                    catalog.table_of_index(table.name().schema(), name.name()).is_ok()
                };
                let is_there = name.as_ref().is_some_and(is_there);
                let definition =
                    self.create_index(&table, index, name.as_ref().map(TableName::name))?;
                Ok(unless_there(is_there, Definition::CreateIndex(table, definition)))
            }
            DefineAction::CreateMergedIndex { name, members } => {
                let is_there = catalog
                    .table_of_index(self.table(&members[0].table)?.name().schema(), &name.value)
                    .is_ok();
                let members = members
                    .iter()
                    .map(|member| self.merged_member(member))
                    .collect::<Result<Vec<_>>>()?;
                Ok(unless_there(
                    is_there,
                    Definition::CreateMergedIndex(MergedIndexDefinition::new(&name.value, members)),
                ))
            }
            DefineAction::DropSchema { name, cascade } => {
                let found =
                    if_exists(*is_conditional, catalog.schema(&name.value).at(|| name.span.start))?;
                let is_inside =
                    |known: &TableName| *cascade && names_match(known.schema(), &name.value);
                let tables =
                    catalog.tables().filter(|table| is_inside(table.name())).cloned().collect();
                let views =
                    catalog.views().map(|view| view.name().clone()).filter(is_inside).collect();
                Ok(Definition::Drop(Dropped {
                    schema: found.map(String::from),
                    views,
                    ..self.with_references(tables)
                }))
            }
            DefineAction::DropTables { names, cascade } => {
                let tables = names
                    .iter()
                    .filter_map(|name| if_exists(*is_conditional, self.table(name)).transpose());
                let tables = tables.collect::<Result<_>>()?;
                Ok(Definition::Drop(if *cascade {
                    self.with_references(tables)
                } else {
                    Dropped { tables, ..Dropped::default() }
                }))
            }
            DefineAction::DropViews(names) => {
                let find = |name: &ObjectName| {
                    catalog
                        .view(table_name(name)?)
                        .map(|view| view.name().clone())
                        .at(|| name.span().start)
                };
                let views = names
                    .iter()
                    .filter_map(|name| if_exists(*is_conditional, find(name)).transpose());
                Ok(Definition::Drop(Dropped {
                    views: views.collect::<Result<_>>()?,
                    ..Dropped::default()
                }))
            }
            DefineAction::SetConstraints(names, time) => Ok(Definition::SetConstraints(
                names.iter().map(|name| name.value.clone()).collect(),
                *time,
            )),
            DefineAction::DropIndex { name, table } => {
                let found = self.drop_index(name, table.as_ref()).at(|| name.span().start);
                Ok(if_exists(*is_conditional, found)?.unwrap_or(Definition::Nothing))
            }
        }
    }

    /// Whether IF NOT EXISTS finds a table or a view. Without those words, that is an error.
    fn is_taken(&self, name: &TableName, is_conditional: bool) -> Result<bool> {
        if self.is_defined(name) && !is_conditional {
            let kind = if self.catalog.view(name).is_ok() { "view" } else { "table" };
            bail!(DuplicateName as "42P07", "{kind} {name} already exists");
        }
        Ok(self.is_defined(name))
    }

    /// A query whose columns are to be those of a table or a view.
    fn named_columns(&mut self, query: &ast::Query, names: &[Ident]) -> Result<Query> {
        let mut query = self.query(query)?;
        query.rename_outputs(&Vec::from_iter(names.iter().map(|name| name.value.as_str())))?;
        for (position, own) in query.outputs.iter().enumerate() {
            if query.outputs[..position].iter().any(|earlier| names_match(&earlier.name, &own.name))
            {
                bail!(
                    DuplicateName,
                    "two columns are named {}; give one of them an alias",
                    own.name
                );
            }
        }
        Ok(query)
    }

    /// Some tables, and the foreign keys by which others refer to them.
    fn with_references(&self, tables: Vec<Arc<Table>>) -> Dropped {
        let mut foreign_keys = Vec::new();
        for child in self
            .catalog
            .tables()
            .filter(|child| tables.iter().all(|table| table.name() != child.name()))
        {
            let keys = child
                .foreign_keys()
                .iter()
                .filter(|key| tables.iter().any(|table| key.has_parent(table)));
            foreign_keys.extend(keys.map(|key| (Arc::clone(child), key.name().to_owned())));
        }
        Dropped { tables, foreign_keys, ..Dropped::default() }
    }

    fn drop_index(&mut self, name: &ObjectName, table: Option<&ObjectName>) -> Result<Definition> {
        let table = match table {
            Some(table) => self.table(table)?,
            None => {
                let name = existing_index(self.catalog, name)?;
                Arc::clone(self.catalog.table_of_index(name.schema(), name.name())?)
            }
        };
        let name = index_name(name, &table)?;
        if table.merged_index(name.name()).is_ok() {
            return Ok(Definition::DropMergedIndex(TableName::new(
                table.name().schema(),
                name.name(),
            )));
        }
        self.require_droppable(&table, table.index(name.name())?.name())?;
        Ok(Definition::DropIndex(table, name.name().into()))
    }
}

/// An index is in the schema of its table, so its name can have no other.
fn index_name(written: &ObjectName, table: &Table) -> Result<TableName> {
    let name = table_name(written)?;
    if written.0.len() > 1 && !names_match(name.schema(), table.name().schema()) {
        let refuse = || {
            bail!(
                Invalid,
                "an index is in the schema of its table, {}, and not in {}",
                table.name().schema(),
                name.schema()
            )
        };
        return refuse().at(|| written.span().start);
    }
    Ok(name)
}

fn if_exists<T>(is_conditional: bool, found: Result<T>) -> Result<Option<T>> {
    match found {
        Err(error) if is_conditional && error.kind() == ErrorKind::UnknownName => Ok(None),
        found => found.map(Some),
    }
}
