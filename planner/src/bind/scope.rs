//! The tables and columns that a name can refer to.

use scrollql_engine::storage::names_match;
use scrollql_engine::{Error, Result, Scalar, bail};
use sqlparser::ast::{Ident, NamedWindowDefinition};

use super::Binder;
use super::window::PendingCall;
use crate::logical::{Aggregate, ColumnId, Output, Source};

/// One query, as far as it has been bound.
#[derive(Default)]
pub(super) struct Scope {
    pub(super) tables: Vec<ScopeTable>,
    /// What `*` stands for, and a name with no table can mean. USING makes one of two columns.
    pub(super) exposed: Vec<Output>,
    /// Present while a clause that may have aggregates is being bound.
    pub(super) aggregates: Option<Vec<Aggregate>>,
    /// Present while one that may have window functions is.
    pub(super) window_calls: Option<Vec<PendingCall>>,
    pub(super) named_windows: Vec<NamedWindowDefinition>,
}

impl Scope {
    pub(super) fn has_aggregate(&self, column: ColumnId) -> bool {
        self.aggregates.iter().flatten().any(|aggregate| aggregate.id == column)
    }

    pub(super) fn has_window_call(&self, column: ColumnId) -> bool {
        self.window_calls.iter().flatten().any(|pending| pending.call.id == column)
    }

    pub(super) fn has_column(&self, column: ColumnId) -> bool {
        self.tables.iter().any(|table| table.columns.contains(&column))
    }
}

pub(super) struct ScopeTable {
    /// Given for a table or a view that has no alias.
    pub(super) schema: Option<String>,
    pub(super) name: Option<String>,
    pub(super) columns: Vec<ColumnId>,
    /// How many of the columns `*` stands for. The rest are hidden.
    pub(super) visible: usize,
    /// Whether its name is also one for its only column, as that of a table function is.
    pub(super) names_its_column: bool,
}

impl ScopeTable {
    /// The visible columns of a source.
    pub(super) fn of(source: &Source, name: Option<&str>) -> Self {
        Self::with_columns(source.visible_columns(), name)
    }

    pub(super) fn with_columns(
        columns: impl IntoIterator<Item = ColumnId>,
        name: Option<&str>,
    ) -> Self {
        let columns = Vec::from_iter(columns);
        Self {
            schema: None,
            name: name.map(String::from),
            visible: columns.len(),
            columns,
            names_its_column: false,
        }
    }

    fn answers_to(&self, qualifier: &[&Ident]) -> bool {
        let is = |known: &Option<String>, given: &Ident| {
            known.as_ref().is_some_and(|name| names_match(name, &given.value))
        };
        match qualifier {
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

    /// Runs `bind` with only the outermost `kept` scopes.
    pub(super) fn in_outer_scopes<T>(
        &mut self,
        kept: usize,
        bind: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let hidden = self.scopes.split_off(kept.min(self.scopes.len()));
        let outcome = bind(self);
        self.scopes.extend(hidden);
        outcome
    }

    pub(super) fn innermost(&mut self) -> &mut Scope {
        self.scopes.last_mut().expect("clauses are bound inside a query")
    }

    pub(super) fn add_to_scope(&mut self, table: ScopeTable) -> Result<()> {
        let exposed =
            Vec::from_iter(table.columns[..table.visible].iter().map(|id| self.output_of(*id)));
        self.innermost().exposed.extend(exposed);
        self.add_qualified_to_scope(table)
    }

    /// Adds a table whose columns must be named with it.
    pub(super) fn add_qualified_to_scope(&mut self, table: ScopeTable) -> Result<()> {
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
            bail!(DuplicateName as "42712", "{name} appears twice in FROM; give one of them an alias");
        }
        scope.tables.push(table);
        Ok(())
    }

    /// Finds a column in the innermost scope that has one of that name.
    pub(super) fn resolve_column(&self, qualifier: &[&Ident], name: &Ident) -> Result<Output> {
        let named = |ids: &mut dyn Iterator<Item = &ColumnId>| {
            Vec::from_iter(
                ids.filter(|id| names_match(self.columns[**id].field.name(), &name.value))
                    .map(|id| self.output_of(*id)),
            )
        };
        for Scope { tables, exposed, .. } in self.scopes.iter().rev() {
            let mut found = Vec::from_iter(
                exposed
                    .iter()
                    .filter(|output| qualifier.is_empty() && names_match(&output.name, &name.value))
                    .cloned(),
            );
            let qualified = || tables.iter().filter(|table| table.answers_to(qualifier));
            if !qualifier.is_empty() {
                found = named(&mut qualified().flat_map(|table| &table.columns));
            } else if found.is_empty() {
                found = named(&mut tables.iter().flat_map(|table| &table.columns[table.visible..]));
            }
            let is_namesake = |table: &&ScopeTable| {
                table.names_its_column
                    && table.answers_to(&[name])
                    && (qualifier.is_empty() || table.answers_to(qualifier))
            };
            found.extend(tables.iter().find(is_namesake).filter(|_| found.is_empty()).map(
                |table| Output { name: name.value.clone(), ..self.output_of(table.columns[0]) },
            ));
            match &found[..] {
                [_] => return Ok(found.swap_remove(0)),
                [first, second, ..] => {
                    let [first, second] =
                        [first, second].map(|output| self.describe(&output.value, &output.name));
                    bail!(AmbiguousName, "column {} could be {first} or {second}", name.value)
                }
                [] if qualified().next().is_some() => {
                    let message =
                        format!("{} has no column named {}", dotted(qualifier), name.value);
                    return Err(self.no_column(message, name, qualified()));
                }
                [] => {}
            }
        }
        if !qualifier.is_empty() {
            return Err(self.no_table(qualifier));
        }
        let message = match name.quote_style {
            Some('"') => format!("no column named {name}; text takes single quotes"),
            _ => format!("no column named {}", name.value),
        };
        Err(self.no_column(message, name, self.scopes.iter().flat_map(|scope| &scope.tables)))
    }

    fn no_column<'t>(
        &self,
        message: String,
        name: &Ident,
        tables: impl Iterator<Item = &'t ScopeTable>,
    ) -> Error {
        let known =
            tables.flat_map(|table| &table.columns).map(|id| self.columns[*id].field.name());
        Error::unknown(message).with_sql_state("42703").suggesting(&name.value, known)
    }

    fn no_table(&self, qualifier: &[&Ident]) -> Error {
        let name = dotted(qualifier);
        let tables = self.scopes.iter().flat_map(|scope| &scope.tables);
        Error::unknown(format!("no table named {name} in FROM"))
            .with_sql_state("42P01")
            .suggesting(&name, tables.flat_map(|table| &table.name))
    }

    fn describe(&self, value: &Scalar, name: &str) -> String {
        value
            .as_column()
            .map_or(format!("the joined {name}"), |id| self.columns[id].field.to_string())
    }

    /// The columns that `qualifier.*` stands for. The table may be one of an enclosing query.
    pub(super) fn expand_wildcard(&mut self, qualifier: &[&Ident]) -> Result<Vec<Output>> {
        if qualifier.is_empty() {
            return match &self.innermost().exposed[..] {
                [] => bail!(Invalid, "* needs a table in FROM"),
                exposed => Ok(exposed.to_vec()),
            };
        }
        for scope in self.scopes.iter().rev() {
            let tables = scope.tables.iter().filter(|table| table.answers_to(qualifier));
            let columns = tables.flat_map(|table| &table.columns[..table.visible]);
            let outputs = Vec::from_iter(columns.map(|id| self.output_of(*id)));
            if !outputs.is_empty() {
                return Ok(outputs);
            }
        }
        Err(self.no_table(qualifier))
    }
}
