//! Syntax to logical queries: names are resolved and types are checked. Whatever ScrollQL does not
//! implement is refused here, by name.

mod aggregate;
mod alter;
mod collation;
mod common_table;
mod ddl;
mod expression;
mod from;
mod function;
mod group;
mod index;
mod index_expression;
mod information;
mod join;
mod list;
mod operators;
mod query;
mod random;
mod ranked;
mod rebuild;
mod result;
mod row_value;
mod scope;
mod set_operation;
mod subquery;
mod table;
mod temporary;
mod types;
mod upsert;
mod where_clause;
mod window;
mod write;

use std::cell::Cell;
use std::collections::HashMap;
use std::fmt::Display;
use std::sync::Arc;

pub(crate) use alter::Alter;
pub(crate) use ddl::Definition;
pub(crate) use random::{draw, is_draw, with_draws};
pub(crate) use rebuild::Rebuild;
use scrollql_engine::storage::{Catalog, Table, TableName};
use scrollql_engine::{DataType, Environment, Parameter, Result, Scalar, bail};
use sqlparser::ast::{self, Ident, ObjectName, Spanned};
use sqlparser::tokenizer::Span;
pub(crate) use temporary::writes_temporary_table;
pub(crate) use types::column_type;
pub(crate) use upsert::RowQuery;
pub(crate) use write::{BoundWrite, WriteKind, current_key_parameter};

use self::common_table::CommonTable;
use self::scope::Scope;
use crate::Extensions;
use crate::hints::Hints;
use crate::logical::{ColumnId, ColumnSet, Columns, Query, normalize};
use crate::parse::At;

/// Views, WITH and FULL JOIN are expanded, which can multiply the tables of a short statement.
const MOST_TABLES: usize = 5000;

pub(crate) struct Binder<'a> {
    pub(crate) catalog: &'a Catalog,
    /// For its parameters, and the token that stops the statement.
    environment: &'a Environment,
    extensions: &'a Extensions,
    hints: &'a Hints,
    /// Those that were declared.
    pub(crate) parameter_types: &'a [(Parameter, DataType)],
    /// The parameters that stand for lists, with the type of their items.
    pub(crate) list_parameters: Vec<(Parameter, DataType)>,
    /// What must be true of the parameters for the statement to mean what was bound.
    pub(crate) assumptions: Vec<Scalar>,
    /// Whether `random()` may be called.
    may_draw: bool,
    /// How many have been bound.
    draws: usize,
    is_in_single_row: bool,
    pub(crate) columns: Columns,
    /// The columns that an outer join may pad with NULL.
    padded: ColumnSet,
    /// One for each enclosing query, the innermost last.
    scopes: Vec<Scope>,
    common_tables: Vec<CommonTable>,
    /// The views that are being expanded.
    open_views: Vec<TableName>,
    /// Whether a view is being bound just to list its columns.
    is_describing: bool,
    /// Whether what was kept at this moment is built into the statement.
    pub(crate) reads_kept_lists: bool,
    expression_depth: usize,
    query_depth: usize,
    /// How many tables have been named, or copied.
    weight: usize,
    /// The first call of each subquery, by its syntax. Printed text would not do, since different
    /// queries can print alike.
    subqueries: HashMap<ast::Query, Scalar>,
    /// While an expression of the catalog is bound, where it names each column.
    column_names: Option<Vec<(Span, ColumnId)>>,
    /// The version of the data that the statement's sort keys come from, if they do from any.
    pub(crate) collation_version: Cell<Option<&'static str>>,
}

impl<'a> Binder<'a> {
    pub(crate) fn new(
        catalog: &'a Catalog,
        environment: &'a Environment,
        extensions: &'a Extensions,
        hints: &'a Hints,
    ) -> Self {
        Self {
            catalog,
            environment,
            extensions,
            hints,
            parameter_types: &[],
            list_parameters: Vec::new(),
            assumptions: Vec::new(),
            may_draw: false,
            draws: 0,
            is_in_single_row: false,
            columns: Columns::default(),
            padded: ColumnSet::new(),
            scopes: Vec::new(),
            common_tables: Vec::new(),
            open_views: Vec::new(),
            is_describing: false,
            reads_kept_lists: false,
            expression_depth: 0,
            query_depth: 0,
            weight: 0,
            subqueries: HashMap::new(),
            column_names: None,
            collation_version: Cell::default(),
        }
    }

    /// A binder for another statement, whose columns are numbered from 0.
    fn afresh(&self) -> Self {
        Self::new(self.catalog, self.environment, self.extensions, self.hints)
    }

    /// Each query must be in normal form before another is made of it, since that decides its total order.
    fn normalized(&self, query: Query) -> Result<Query> {
        normalize(query, &self.columns, self.hints)
    }

    /// Finds a stored table.
    pub(crate) fn table(&self, name: &ObjectName) -> Result<Arc<Table>> {
        self.stored(&self.existing_name(name)?).at(|| name.span().start)
    }

    fn stored(&self, name: &TableName) -> Result<Arc<Table>> {
        match self.catalog.table(name) {
            Err(_) if self.extensions.table(name).is_some() => {
                bail!(Invalid, "{name} is a custom table, and can only be read")
            }
            found => found.cloned(),
        }
    }

    /// Whether a table of any kind, or a view, has a name.
    fn is_defined(&self, name: &TableName) -> bool {
        self.catalog.table(name).is_ok()
            || self.catalog.view(name).is_ok()
            || self.extensions.table(name).is_some()
    }

    fn count_tables(&mut self, more: usize) -> Result<()> {
        self.weight += more;
        if self.weight > MOST_TABLES {
            bail!(
                Limit,
                "with its views, WITH queries and full joins written out, a statement may name {MOST_TABLES} tables"
            );
        }
        Ok(())
    }
}

fn unsupported<T>(what: impl Display) -> Result<T> {
    bail!(Unsupported, "{what} is not supported")
}

/// For the lists of a query, whose items are each compared with all the others.
fn limit_width(items: usize, what: &str) -> Result<()> {
    const WIDEST: usize = 4000;
    if items > WIDEST {
        bail!(Limit, "a query may have {WIDEST} {what}");
    }
    Ok(())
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
