//! The tables of a FROM clause.

use std::sync::Arc;

use scrollql_engine::storage::{Table, TableName};
use scrollql_engine::{DataType, Field, OrderedColumn, Parameter, Result, Scalar, bail};
use sqlparser::ast::{
    BinaryOperator, Expr, FunctionArg, Ident, ObjectName, Spanned, TableAlias, TableFactor,
};

use super::collation::as_collate;
use super::common_table::Common;
use super::function::{expressions_of, plain_arguments};
use super::scope::ScopeTable;
use super::{Binder, identifiers, refuse_any, unsupported};
use crate::CustomTable;
use crate::logical::{Output, Query, Relation, Source, StoredTable, substitute};
use crate::parse::{At, start_of};

/// Whether a subquery in FROM sees the tables before it.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reach {
    /// Only if it is written LATERAL.
    Declared,
    Lateral,
}

impl Binder<'_> {
    /// Binds one table or subquery, and brings it into scope.
    pub(super) fn factor(&mut self, factor: &TableFactor, reach: Reach) -> Result<Source> {
        self.count_tables(1)?;
        match factor {
            TableFactor::Table {
                name,
                alias,
                args,
                with_hints,
                version,
                with_ordinality,
                partitions,
                json_path,
                sample,
                index_directives,
                inheritance,
            } => {
                refuse_any([
                    ("WITH ORDINALITY", *with_ordinality),
                    ("TABLESAMPLE", sample.is_some()),
                    (
                        "this table option",
                        version.is_some() || json_path.is_some() || inheritance.is_some(),
                    ),
                    ("this table option", !partitions.is_empty() || !index_directives.is_empty()),
                ])?;
                match args {
                    Some(list) if list.settings.is_none() && with_hints.is_empty() => {
                        self.table_function(name, &list.args, alias.as_ref())
                    }
                    Some(_) => unsupported("this table option"),
                    None => self.named(name, alias.as_ref(), with_hints),
                }
            }
            TableFactor::Function { name, args, with_ordinality: false, alias, .. } => {
                self.table_function(name, args, alias.as_ref())
            }
            TableFactor::Derived { lateral, subquery, alias, sample } => {
                refuse_any([("TABLESAMPLE", sample.is_some())])?;
                let seen = self.scopes.len() - usize::from(!lateral && reach != Reach::Lateral);
                let query = self.in_outer_scopes(seen, |binder| binder.query(subquery))?;
                self.named_subquery(query, alias.as_ref())
            }
            _ => unsupported("this kind of table"),
        }
    }

    fn named(
        &mut self,
        written: &ObjectName,
        alias: Option<&TableAlias>,
        hints: &[Expr],
    ) -> Result<Source> {
        let name = self.existing_name(written)?;
        let catalog = self.catalog;
        let common =
            if let [only] = identifiers(written)[..] { self.common_table(only)? } else { None };
        let source = match (common, self.extensions.table(&name), catalog.view(&name)) {
            (Some(Common::Query(query)), ..) => self.derived_source(query),
            (Some(Common::Working(source)), ..) => source,
            (None, Some(_), view) if view.is_ok() || catalog.table(&name).is_ok() => {
                bail!(AmbiguousName, "{name} is both a custom table and in the database")
            }
            (None, Some(table), _) => self.custom_source(table),
            (None, None, Ok(view)) => {
                let query = self.view(view)?;
                self.derived_source(query)
            }
            (None, None, Err(_)) => match catalog.table(&name) {
                Ok(table) => {
                    refuse_any([(
                        "renaming a stored table's columns",
                        alias.is_some_and(|alias| !alias.columns.is_empty()),
                    )])?;
                    return self.stored_source(
                        Arc::clone(table),
                        alias.map(|alias| &alias.name),
                        index_hint(table, hints)?,
                    );
                }
                Err(_) if let Some(ours) = crate::spellings::of_table(name.name()) => {
                    bail!(UnknownName as "42P01", "no table named {name}; {ours}")
                }
                Err(error) => {
                    self.information(&name)?.map(|table| self.custom_source(&table)).ok_or(error)?
                }
            },
        };
        refuse_any([("a hint on anything but a stored table", !hints.is_empty())])?;
        self.name_source(source, Some(&name), alias)
    }

    /// `SELECT columns FROM table`, in the table's own order.
    pub(crate) fn whole_table(&mut self, name: &ObjectName, columns: &[Ident]) -> Result<Query> {
        self.in_new_scope(|binder| {
            let sources = vec![binder.named(name, None, &[]).at(|| name.span().start)?];
            let named = columns
                .iter()
                .map(|column| binder.resolve_column(&[], column).at(|| column.span.start))
                .collect::<Result<Vec<_>>>()?;
            let outputs = if named.is_empty() { binder.expand_wildcard(&[])? } else { named };
            let query = Query { sources, outputs, ..Query::default() };
            binder.normalized(Query { order: query.total_order(&binder.columns), ..query })
        })
    }

    pub(super) fn named_subquery(
        &mut self,
        query: Query,
        alias: Option<&TableAlias>,
    ) -> Result<Source> {
        let source = self.derived_source(query);
        self.name_source(source, None, alias)
    }

    pub(super) fn column_names(alias: &TableAlias) -> Result<Vec<&str>> {
        refuse_any([
            ("a type in an alias", alias.columns.iter().any(|name| name.data_type.is_some())),
            ("AT in an alias", alias.at.is_some()),
        ])?;
        Ok(alias.columns.iter().map(|column| column.name.value.as_str()).collect())
    }

    /// Brings a source into scope, under its alias or else its own name.
    fn name_source(
        &mut self,
        source: Source,
        own: Option<&TableName>,
        alias: Option<&TableAlias>,
    ) -> Result<Source> {
        let names = alias.map(Self::column_names).transpose()?.unwrap_or_default();
        if names.len() > source.visible {
            bail!(Invalid, "{} names are given for {} columns", names.len(), source.visible);
        }
        let name = alias.map(|alias| alias.name.value.as_str()).or(own.map(TableName::name));
        for (position, id) in source.columns.clone().enumerate() {
            let old = &self.columns[id].field;
            let field = Field::new(names.get(position).unwrap_or(&old.name()), old.data_type());
            self.columns.rename(id, name.into_iter().fold(field, Field::qualified));
        }
        let schema = own.filter(|_| alias.is_none()).map(|name| name.schema().into());
        self.add_to_scope(ScopeTable { schema, ..ScopeTable::of(&source, name) }).map(|()| source)
    }

    pub(super) fn stored_source(
        &mut self,
        table: Arc<Table>,
        alias: Option<&Ident>,
        forced_index: Option<usize>,
    ) -> Result<Source> {
        let name = alias.map_or(table.name().name(), |alias| &alias.value).to_owned();
        let first = self.columns.len();
        let qualifier = Arc::<str>::from(name.as_str());
        self.columns.add_stored(&table, &qualifier);
        let columns = first..self.columns.len();
        let visible = table.columns().len();
        self.add_to_scope(ScopeTable {
            schema: alias.is_none().then(|| table.name().schema().into()),
            name: Some(name.clone()),
            columns: columns.clone().take(table.named_columns().len()).collect(),
            visible,
            names_its_column: false,
        })?;
        let stored = StoredTable {
            table: Arc::clone(&table),
            alias: name,
            forced_index,
            expressions: self.usable_expressions(&table),
        };
        let source = Source::new(Relation::Table(stored), columns, visible, Vec::new());
        Ok(Source { identity: source.ids_of(table.primary_index().key()), ..source })
    }

    fn custom_source(&mut self, CustomTable { plan, width }: &CustomTable) -> Source {
        let first = self.columns.len();
        for field in plan.fields().iter() {
            self.columns.add(field.clone(), true);
        }
        let source = Source::new(
            Relation::Custom(plan.clone()),
            first..self.columns.len(),
            *width,
            Vec::new(),
        );
        Source { identity: source.ids_of(plan.order()), ..source }
    }

    /// Its arguments see the tables before it. As in PostgreSQL, an alias names its column too.
    fn table_function(
        &mut self,
        name: &ObjectName,
        arguments: &[FunctionArg],
        alias: Option<&TableAlias>,
    ) -> Result<Source> {
        const SERIES: &str = "generate_series";
        if !name.to_string().eq_ignore_ascii_case(SERIES) {
            bail!(UnknownName, "no table function named {name}");
        }
        let mut arguments = self.expressions(expressions_of(arguments)?)?;
        arguments.extend((arguments.len() == 2).then(|| Scalar::literal(1)));
        let Ok(arguments) = arguments.try_into() else {
            bail!(Type, "{SERIES} takes a first value, a limit, and perhaps a step")
        };
        let source = self.series_source(arguments)?;
        let source = self.name_source(source, Some(&SERIES.into()), alias)?;
        if alias.is_none_or(|alias| alias.columns.is_empty()) {
            self.innermost()
                .tables
                .last_mut()
                .into_iter()
                .for_each(|table| table.names_its_column = true);
        }
        Ok(source)
    }

    pub(super) fn series_source(&mut self, arguments: [Scalar; 3]) -> Result<Source> {
        let stand_in = |id| {
            Some(Scalar::parameter(
                Parameter::unique("argument"),
                Some(self.columns[id].field.data_type()),
            ))
        };
        let [first, limit, step] = arguments.each_ref().map(|value| substitute(value, stand_in));
        let source = self.custom_source(&CustomTable::series(first?, limit?, step?)?);
        Ok(Source { relation: Relation::Series(Box::new(arguments)), ..source })
    }

    /// Makes a source of a query, with a column for each of its outputs and of its total order.
    pub(super) fn derived_source(&mut self, mut query: Query) -> Source {
        let first = self.columns.len();
        let visible = query.outputs.len();
        let mut identity = Vec::new();
        for key in query.total_order(&self.columns) {
            let position = query.outputs.iter().position(|output| output.value == key.value);
            identity.push(OrderedColumn::new(
                first + position.unwrap_or(query.outputs.len()),
                key.order,
            ));
            if position.is_none() {
                query
                    .outputs
                    .push(Output { name: format!("key{}", identity.len()), value: key.value });
            }
        }
        for position in 0..query.outputs.len() {
            let nullable = !self.is_never_null_in(&query, &query.outputs[position].value);
            let Output { name, value } = &mut query.outputs[position];
            *value = value.clone().settled();
            let id = self
                .columns
                .add(Field::new(name, value.data_type().unwrap_or(DataType::Text)), nullable);
            self.inherit_collation(id, [&*value]);
            if let Some((text, _)) = as_collate(value) {
                *value = text.clone();
            }
        }
        Source::new(Relation::Query(Box::new(query)), first..self.columns.len(), visible, identity)
    }
}

/// The position of the index that `WITH (INDEX = name)` or `WITH (INDEX(name))` names.
fn index_hint(table: &Table, hints: &[Expr]) -> Result<Option<usize>> {
    let is_index = |word: &dyn ToString| word.to_string().eq_ignore_ascii_case("INDEX");
    let name = match hints {
        [] => return Ok(None),
        [Expr::BinaryOp { left, op: BinaryOperator::Eq, right }] if is_index(left) => {
            Some(&**right)
        }
        [Expr::Function(call)] if is_index(&call.name) => {
            plain_arguments(call).filter(|all| all.len() == 1).map(|all| all[0])
        }
        _ => None,
    };
    let Some(Expr::Identifier(name)) = name else {
        return unsupported("a table hint other than INDEX = name").at(|| start_of(&hints[0]));
    };
    let index = table.index(&name.value).at(|| name.span.start)?;
    if index.condition().is_some() {
        return unsupported("a hint that names a partial index").at(|| name.span.start);
    }
    Ok(table.indexes().iter().position(|other| std::ptr::eq(other, index)))
}
