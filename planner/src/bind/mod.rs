//! Syntax to logical queries: names are resolved and types are checked. Whatever ScrollQL does not
//! implement is refused here, by name.

mod define;
mod expression;
mod from;
mod function;
mod group;
mod query;
mod scope;
mod subquery;
mod types;
mod union;
mod where_clause;
mod write;

use std::collections::HashMap;
use std::fmt::Display;
use std::sync::Arc;

pub(crate) use define::Definition;
use scrollql_engine::storage::{Catalog, Table, TableName};
use scrollql_engine::{Bindings, Result, Scalar, bail};
use sqlparser::ast::{Ident, ObjectName, Spanned};
pub(crate) use types::column_type;
pub(crate) use write::{BoundWrite, WriteKind, current_key_parameter};

use self::scope::Scope;
use crate::logical::Columns;
use crate::parse::At;

pub(crate) struct Binder<'a> {
    catalog: &'a Catalog,
    bindings: &'a Bindings,
    pub(crate) columns: Columns,
    /// One for each enclosing query, the innermost last.
    scopes: Vec<Scope>,
    expression_depth: usize,
    /// The first call of each subquery, by its text.
    subqueries: HashMap<String, Scalar>,
}

impl<'a> Binder<'a> {
    pub(crate) fn new(catalog: &'a Catalog, bindings: &'a Bindings) -> Self {
        Self {
            catalog,
            bindings,
            columns: Columns::default(),
            scopes: Vec::new(),
            expression_depth: 0,
            subqueries: HashMap::new(),
        }
    }

    pub(crate) fn table(&self, name: &ObjectName) -> Result<Arc<Table>> {
        self.catalog.table(table_name(name)?).cloned().at(|| name.span().start)
    }
}

fn unsupported<T>(what: impl Display) -> Result<T> {
    bail!(Unsupported, "{what} is not supported")
}

/// Refuses the first of some clauses that is present.
fn refuse_any<const N: usize>(clauses: [(&str, bool); N]) -> Result<()> {
    clauses
        .into_iter()
        .find(|(_, is_present)| *is_present)
        .map_or(Ok(()), |(name, _)| unsupported(name))
}

fn identifiers(name: &ObjectName) -> Vec<&Ident> {
    name.0.iter().filter_map(|part| part.as_ident()).collect()
}

fn table_name(name: &ObjectName) -> Result<TableName> {
    match identifiers(name).as_slice() {
        [table] => Ok(table.value.as_str().into()),
        [schema, table] => Ok(TableName::new(&schema.value, &table.value)),
        _ => unsupported(format_args!("a name of more than two parts, {name},"))
            .at(|| name.span().start),
    }
}
