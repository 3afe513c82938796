//! Adding many rows to a table, from outside SQL.

use std::sync::Arc;

use scrollql_engine::storage::Table;
use scrollql_engine::{Environment, Evaluator, Parameter, Program, Result, Value};
use sqlparser::ast::Ident;

use super::Checks;
use crate::Extensions;
use crate::bind::{Binder, is_draw, with_draws};
use crate::hints::Hints;
use crate::parse::on_large_stack;

/// What is needed to add rows that have values for some of a table's columns.
#[derive(Debug)]
#[non_exhaustive]
#[doc(hidden)]
pub struct Load {
    /// The table.
    pub table: Arc<Table>,
    /// For each value of a row, the position of its column.
    pub columns: Vec<usize>,
    /// For each column of the table, what it gets if the rows have no value for it.
    pub defaults: Program,
    /// The table's checks.
    pub checks: Checks,
}

impl Load {
    /// Plans a load of the named columns, or of all if none is named.
    pub fn plan(
        table: Arc<Table>,
        columns: &[&str],
        environment: &Environment,
        extensions: &Extensions,
    ) -> Result<Self> {
        let columns = Vec::from_iter(columns.iter().map(|name| Ident::new(*name)));
        let hints = Hints::default();
        let catalog = environment.snapshot.catalog();
        on_large_stack(|| {
            Self::bound(table, &columns, &mut Binder::new(catalog, environment, extensions, &hints))
        })
    }

    pub(crate) fn bound(
        table: Arc<Table>,
        columns: &[Ident],
        binder: &mut Binder<'_>,
    ) -> Result<Self> {
        Ok(Self {
            columns: Binder::target_columns(&table, &Vec::from_iter(columns))?,
            defaults: Program::new(binder.defaults(&table)?),
            checks: Checks::of(&table, binder.catalog, binder)?,
            table,
        })
    }

    /// Whether some default is random, and so must be [drawn](Self::draw_defaults) for each row.
    pub fn has_random_default(&self) -> bool {
        self.defaults.parameters().any(is_draw)
    }

    /// The defaults for one row, from an evaluator of them that has the session's variables.
    pub fn draw_defaults(defaults: &mut Evaluator) -> Result<Vec<Value>> {
        with_draws(defaults, &())
    }

    /// The [session variables](crate::SessionVariable) that the defaults and checks need.
    pub fn parameters(&self) -> impl Iterator<Item = &Parameter> {
        self.defaults.parameters().chain(self.checks.parameters())
    }
}
