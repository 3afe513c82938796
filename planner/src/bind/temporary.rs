//! Temporary tables, which hide any other of the same name from a statement, but not from a view.

use scrollql_engine::storage::{Catalog, TableName, names_match};
use scrollql_engine::{Result, bail};
use sqlparser::ast::ObjectName;

use super::{Binder, identifiers, table_name};
use crate::parse::{DefineAction, Syntax};

pub(super) fn is_temporary(name: &TableName) -> bool {
    names_match(name.schema(), TableName::TEMPORARY_SCHEMA)
}

/// The name among the temporary ones, if it has no schema and `exists` there.
fn resolved(written: &ObjectName, exists: impl Fn(&TableName) -> bool) -> Result<TableName> {
    if let [only] = identifiers(written)[..] {
        let temporary = TableName::new(TableName::TEMPORARY_SCHEMA, &only.value);
        if exists(&temporary) {
            return Ok(temporary);
        }
    }
    table_name(written)
}

fn existing_table(catalog: &Catalog, written: &ObjectName) -> Result<TableName> {
    resolved(written, |name| catalog.has_table(name))
}

pub(super) fn existing_index(catalog: &Catalog, written: &ObjectName) -> Result<TableName> {
    resolved(written, |name| catalog.table_of_index(name.schema(), name.name()).is_ok())
}

/// Whether a statement is to run in the transaction of the temporary tables.
pub(crate) fn writes_temporary_table(syntax: &Syntax, catalog: &Catalog) -> Result<bool> {
    use DefineAction as D;
    let table = |name| existing_table(catalog, name);
    let targets = match syntax {
        Syntax::Write(write) => vec![table(&write.table)],
        Syntax::Copy(copy) => vec![table(&copy.table)],
        Syntax::Define(define) => match &define.action {
            D::CreateTable { name, .. } | D::CreateTableAs { name, .. } => vec![table_name(name)],
            D::AlterTable(alter) => vec![table(&alter.table)],
            D::CreateIndex(index) => vec![table(&index.statement.table_name)],
            D::CreateMergedIndex { members, .. } => {
                members.iter().map(|own| table(&own.table)).collect()
            }
            D::Analyze(names) | D::DropTables { names, .. } => names.iter().map(table).collect(),
            D::DropIndex { table: Some(name), .. } => vec![table(name)],
            D::DropIndex { name, .. } => vec![existing_index(catalog, name)],
            _ => Vec::new(),
        },
        _ => Vec::new(),
    };
    // A bad name is left for the binder to report. A database of the first release may have a schema of the same name.
    let count = targets.iter().flatten().filter(|name| is_temporary(name)).count();
    if count > 0 && count < targets.len() {
        bail!(Unsupported, "one statement cannot change both temporary tables and others");
    }
    Ok(count > 0 && !catalog.owns_temporary_schema())
}

impl Binder<'_> {
    /// The table or view that a name refers to.
    pub(super) fn existing_name(&self, written: &ObjectName) -> Result<TableName> {
        if self.open_views.is_empty() {
            existing_table(self.catalog, written)
        } else {
            table_name(written)
        }
    }
}
