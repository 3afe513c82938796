//! The tables and columns that a name can refer to.

use std::ops::Range;

use scrollql_engine::storage::names_match;
use scrollql_engine::{Result, bail};
use sqlparser::ast::Ident;

use super::Binder;
use crate::logical::{Aggregate, ColumnId};

/// One query, as far as it has been bound.
#[derive(Default)]
pub(super) struct Scope {
    tables: Vec<ScopeTable>,
    /// Present while a clause that may have aggregates is being bound.
    pub(super) aggregates: Option<Vec<Aggregate>>,
}

impl Scope {
    pub(super) fn has_aggregate(&self, column: ColumnId) -> bool {
        self.aggregates.iter().flatten().any(|aggregate| aggregate.id == column)
    }

    pub(super) fn has_column(&self, column: ColumnId) -> bool {
        self.tables.iter().any(|table| table.columns.contains(&column))
    }
}

pub(super) struct ScopeTable {
    /// Given for a stored table that has no alias.
    pub(super) schema: Option<String>,
    pub(super) name: Option<String>,
    pub(super) columns: Range<ColumnId>,
    /// How many of the columns `*` stands for. The rest are hidden.
    pub(super) visible: usize,
    /// Whether an outer join may pad the columns with NULL.
    pub(super) is_padded: bool,
}

impl ScopeTable {
    fn answers_to(&self, qualifier: &[&Ident]) -> bool {
        let is = |own: &Option<String>, given: &Ident| {
            own.as_ref().is_some_and(|own| names_match(own, &given.value))
        };
        match qualifier {
            [] => true,
            [name] => is(&self.name, name),
            [schema, name] => is(&self.schema, schema) && is(&self.name, name),
            _ => false,
        }
    }
}

fn dotted(parts: &[&Ident]) -> String {
    parts.iter().map(|part| part.value.as_str()).collect::<Vec<_>>().join(".")
}

impl Binder<'_> {
    /// Runs `bind` in a new innermost scope, in which aggregates are at first not allowed.
    pub(super) fn in_new_scope<T>(
        &mut self,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        self.scopes.push(Scope::default());
        let outcome = bind(self);
        self.scopes.pop();
        outcome
    }

    pub(super) fn innermost(&mut self) -> &mut Scope {
        self.scopes.last_mut().expect("clauses are bound inside a query")
    }

    pub(super) fn add_to_scope(&mut self, table: ScopeTable) -> Result<()> {
        let scope = self.innermost();
        let clashes = |other: &ScopeTable| {
            let same_name = table
                .name
                .as_ref()
                .zip(other.name.as_ref())
                .is_some_and(|(a, b)| names_match(a, b));
            same_name
                && table.schema.as_ref().zip(other.schema.as_ref()).is_none_or(|(a, b)| a == b)
        };
        if scope.tables.iter().any(clashes) {
            let name = table.name.unwrap_or_default();
            bail!(DuplicateName, "{name} appears twice in FROM; give one of them an alias");
        }
        scope.tables.push(table);
        Ok(())
    }

    /// Finds a column in the innermost scope that has one of that name.
    pub(super) fn resolve_column(&self, qualifier: &[&Ident], name: &Ident) -> Result<ColumnId> {
        for scope in self.scopes.iter().rev() {
            let mut tables =
                scope.tables.iter().filter(|table| table.answers_to(qualifier)).peekable();
            let has_table = tables.peek().is_some();
            let mut found = tables
                .flat_map(|table| table.columns.clone())
                .filter(|id| names_match(self.columns[*id].field.name(), &name.value));
            match (found.next(), found.next()) {
                (Some(only), None) => return Ok(only),
                (Some(first), Some(second)) => {
                    let [first, second] = [first, second].map(|id| &self.columns[id].field);
                    bail!(AmbiguousName, "column {} could be {first} or {second}", name.value)
                }
                (None, _) if has_table && !qualifier.is_empty() => {
                    bail!(UnknownName, "{} has no column named {}", dotted(qualifier), name.value)
                }
                (None, _) => {}
            }
        }
        match (qualifier, name.quote_style) {
            ([], Some('"')) => {
                bail!(UnknownName, "no column named {name}; text takes single quotes")
            }
            ([], _) => bail!(UnknownName, "no column named {}", name.value),
            _ => bail!(UnknownName, "no table named {} in FROM", dotted(qualifier)),
        }
    }

    /// The columns that `qualifier.*` stands for.
    pub(super) fn expand_wildcard(&self, qualifier: &[&Ident]) -> Result<Vec<ColumnId>> {
        let tables = self.scopes.last().into_iter().flat_map(|scope| &scope.tables);
        let tables = tables.filter(|table| table.answers_to(qualifier));
        let columns: Vec<_> =
            tables.flat_map(|table| table.columns.clone().take(table.visible)).collect();
        match qualifier {
            _ if !columns.is_empty() => Ok(columns),
            [] => bail!(Invalid, "* needs a table in FROM"),
            _ => bail!(UnknownName, "no table named {} in FROM", dotted(qualifier)),
        }
    }

    pub(super) fn is_padded(&self, column: ColumnId) -> bool {
        let mut tables = self.scopes.iter().flat_map(|scope| &scope.tables);
        tables.any(|table| table.is_padded && table.columns.contains(&column))
    }
}
