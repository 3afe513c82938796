//! INSERT, UPDATE and DELETE, each as a query whose rows say what to change.

use std::sync::Arc;

use scrollql_engine::storage::{Column, Table};
use scrollql_engine::{DataType, Operation, Parameter, Result, Scalar, Value, bail};
use sqlparser::ast::{self, Assignment, AssignmentTarget, Expr, Ident, SetExpr, Values};
use sqlparser::tokenizer::Location;

use super::expression::EQUAL;
use super::query::Tail;
use super::random::has_draw;
use super::row_value::row_items;
use super::upsert::{BoundConflict, RowQuery};
use super::{Binder, identifiers, unsupported};
use crate::logical::{Output, Query};
use crate::parse::{self, At, Target, Write, WriteAction, start_of};

pub(crate) struct BoundWrite {
    pub(crate) table: Arc<Table>,
    pub(crate) kind: WriteKind,
    /// Gives the key of each row to update or delete, and then the row to update to or insert.
    pub(crate) query: Query,
    /// Where each row of a VALUES list stands.
    pub(crate) row_places: Vec<Location>,
    /// The columns that an UPDATE assigns to.
    pub(crate) assigned: Vec<usize>,
    pub(crate) conflict: Option<BoundConflict>,
    pub(crate) returning: Option<RowQuery>,
}

/// What some assignments make of a row.
pub(super) struct Updated {
    pub(super) row: Vec<Output>,
    assigned: Vec<usize>,
}

/// The parameter for one column of the key that WHERE CURRENT OF stands for.
pub(crate) fn current_key_parameter(position: usize) -> Parameter {
    Parameter::named(&format!("@@CURRENT_KEY{}", position + 1))
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum WriteKind {
    Insert,
    Update,
    Delete,
}

/// Converts a value as storing it in a column does: as in PostgreSQL, numbers convert among
/// themselves, a timestamp becomes a date, and anything becomes text.
pub(super) fn assign(value: Scalar, column: &Column) -> Result<Scalar> {
    let target = column.data_type();
    let converted = match value.data_type() {
        Some(own)
            if own != target && (own.common(target).is_some() || target == DataType::Text) =>
        {
            Scalar::call(Operation::Cast(target.into()), [value])
        }
        _ => value.coerce(target),
    };
    converted.map_err(|error| error.within(format_args!("column {}", column.name())))
}

impl Binder<'_> {
    pub(crate) fn write(&mut self, write: &Write) -> Result<BoundWrite> {
        self.drawing(|binder| binder.bind_write(write))
    }

    fn bind_write(&mut self, write: &Write) -> Result<BoundWrite> {
        self.with(write.with.as_ref(), |binder| {
            let table = binder.table(&write.table)?;
            let alias = write.alias.as_ref();
            let mut row_places = Vec::new();
            let mut assigned = Vec::new();
            let (kind, query) = binder.in_new_scope(|binder| match &write.action {
                WriteAction::Insert { columns, source, .. } => Ok((
                    WriteKind::Insert,
                    binder.insert(&table, columns, source.as_deref(), &mut row_places)?,
                )),
                WriteAction::Update(assignments) => {
                    let mut query = binder.keys_of_matching_rows(&table, write)?;
                    let updated =
                        binder.updated_row(&table, assignments, query.sources[0].id(0))?;
                    query.outputs.extend(updated.row);
                    assigned = updated.assigned;
                    Ok((WriteKind::Update, binder.normalized(query)?))
                }
                WriteAction::Delete => {
                    let query = binder.keys_of_matching_rows(&table, write)?;
                    Ok((WriteKind::Delete, binder.normalized(query)?))
                }
            })?;
            let conflict = match &write.action {
                WriteAction::Insert { conflict: Some(conflict), .. } => {
                    Some(binder.for_single_row(|binder| binder.conflict(&table, alias, conflict))?)
                }
                _ => None,
            };
            let returning = (!write.returning.is_empty())
                .then(|| binder.returning(&table, alias, &write.returning))
                .transpose()?;
            Ok(BoundWrite { table, kind, query, row_places, assigned, conflict, returning })
        })
    }

    /// The positions of the named columns, or of all the declared ones if none is named.
    pub(crate) fn target_columns(table: &Table, names: &[&Ident]) -> Result<Vec<usize>> {
        let mut positions = Vec::new();
        for name in names {
            let check = |position: usize| match position {
                _ if position >= table.columns().len() => {
                    bail!(Invalid, "{name} cannot be written to")
                }
                _ if positions.contains(&position) => {
                    bail!(DuplicateName, "column {name} is given twice")
                }
                _ => Ok(position),
            };
            positions
                .push(table.column_position(&name.value).and_then(check).at(|| name.span.start)?);
        }
        Ok(if names.is_empty() { (0..table.columns().len()).collect() } else { positions })
    }

    /// What each column gets when it is left out.
    pub(crate) fn defaults(&mut self, table: &Table) -> Result<Vec<Scalar>> {
        table.columns().iter().map(|column| self.default_of(column)).collect()
    }

    pub(super) fn default_of(&mut self, column: &Column) -> Result<Scalar> {
        let Some(sql) = column.default_sql() else {
            return assign(Scalar::literal(Value::Null), column);
        };
        let bind = |default| assign(self.drawing(|binder| binder.expression(&default))?, column);
        let bound = parse::expression(sql).and_then(bind);
        // A place in the stored text would mean nothing in the statement being run.
        bound
            .map_err(|e| e.without_place().within(format_args!("the default of {}", column.name())))
    }

    fn assigned(&mut self, value: &Expr, column: &Column) -> Result<Scalar> {
        match value {
            Expr::Identifier(word)
                if word.quote_style.is_none() && word.value.eq_ignore_ascii_case("DEFAULT") =>
            {
                self.default_of(column)
            }
            _ => require_writable(column).and_then(|()| assign(self.expression(value)?, column)),
        }
        .at(|| start_of(value))
    }

    fn insert(
        &mut self,
        table: &Table,
        names: &[Ident],
        source: Option<&ast::Query>,
        row_places: &mut Vec<Location>,
    ) -> Result<Query> {
        let targets = Self::target_columns(table, &names.iter().collect::<Vec<_>>())?;
        let defaults = self.defaults(table)?;
        let rows = match source {
            None => vec![self.for_single_row(|binder| binder.defaults(table))?],
            Some(query) => match &*query.body {
                SetExpr::Values(values) if query.with.is_none() && self.tail(query)?.is_empty() => {
                    row_places.extend(values.rows.iter().map(|row| row.opening_token.0.span.start));
                    self.for_single_row(|binder| {
                        binder.inserted_rows(table, &targets, &defaults, values)
                    })?
                }
                _ => return self.inserted_query(table, &targets, defaults, query),
            },
        };
        let source = self.values_source(rows, table.columns().iter().map(Column::data_type));
        self.all_of(source, Tail::NONE)
    }

    fn inserted_rows(
        &mut self,
        table: &Table,
        targets: &[usize],
        defaults: &[Scalar],
        values: &Values,
    ) -> Result<Vec<Vec<Scalar>>> {
        let mut rows = Vec::with_capacity(values.rows.len());
        for written in &values.rows {
            check_width(written.content.len(), targets)
                .at(|| written.opening_token.0.span.start)?;
            // Each row needs draws of its own.
            let mut row = if defaults.iter().any(has_draw) {
                self.defaults(table)?
            } else {
                defaults.to_vec()
            };
            for (value, target) in written.content.iter().zip(targets) {
                row[*target] = self.assigned(value, &table.columns()[*target])?;
            }
            rows.push(row);
        }
        Ok(rows)
    }

    fn inserted_query(
        &mut self,
        table: &Table,
        targets: &[usize],
        mut row: Vec<Scalar>,
        source: &ast::Query,
    ) -> Result<Query> {
        let mut query = self.query(source)?;
        check_width(query.outputs.len(), targets)?;
        for (output, target) in query.outputs.drain(..).zip(targets) {
            require_writable(&table.columns()[*target])?;
            row[*target] = assign(output.value, &table.columns()[*target])?;
        }
        Ok(Query { outputs: named(table, row), ..query })
    }

    fn keys_of_matching_rows(&mut self, table: &Arc<Table>, write: &Write) -> Result<Query> {
        let source = self.stored_source(Arc::clone(table), write.alias.as_ref(), None)?;
        let key = table.primary_index().key().iter();
        let outputs = key.map(|key| self.output_of(source.id(key.column))).collect();
        let mut query = Query { sources: vec![source], outputs, ..Query::default() };
        self.without_draws(|binder| binder.from(&write.others, &mut query))?;
        match &write.rows {
            Target::All => {}
            Target::Where(condition) => self.where_clause(condition, &mut query)?,
            Target::CurrentOf(_) => {
                for (position, Output { value, .. }) in query.outputs.iter().enumerate() {
                    let wanted =
                        Scalar::parameter(current_key_parameter(position), value.data_type());
                    query.filters.push(Scalar::call(EQUAL, [value.clone(), wanted])?);
                }
            }
        }
        Ok(query)
    }

    /// The table's columns have the ids from `first_id` on.
    pub(super) fn updated_row(
        &mut self,
        table: &Table,
        assignments: &[Assignment],
        first_id: usize,
    ) -> Result<Updated> {
        let mut names = Vec::new();
        let mut values = Vec::new();
        for Assignment { target, value } in assignments {
            let (targets, given) = match target {
                AssignmentTarget::ColumnName(name) => (std::slice::from_ref(name), vec![value]),
                AssignmentTarget::Tuple(names) => {
                    (&names[..], row_items(value).unwrap_or_else(|| vec![value]))
                }
            };
            names.extend(targets.iter().flat_map(identifiers));
            values.extend(given);
            if names.len() != values.len() {
                return unsupported(format_args!("this assignment to {target}"))
                    .at(|| start_of(value));
            }
        }
        let assigned = Self::target_columns(table, &names)?;
        let mut row = Vec::from_iter(
            (first_id..first_id + table.columns().len()).map(|id| self.columns.scalar(id)),
        );
        for (value, target) in values.into_iter().zip(&assigned) {
            row[*target] = self.assigned(value, &table.columns()[*target])?;
        }
        Ok(Updated { row: named(table, row), assigned })
    }
}

fn require_writable(column: &Column) -> Result<()> {
    if column.auto_increment().is_some_and(|numbering| numbering.is_always) {
        bail!(Invalid, "column {} is GENERATED ALWAYS, and cannot be given a value", column.name());
    }
    Ok(())
}

fn named(table: &Table, row: Vec<Scalar>) -> Vec<Output> {
    let columns = table.columns().iter().zip(row);
    columns.map(|(column, value)| Output { name: column.name().into(), value }).collect()
}

fn check_width(values: usize, targets: &[usize]) -> Result<()> {
    if values != targets.len() {
        bail!(Invalid, "{values} values are given for {} columns", targets.len());
    }
    Ok(())
}
