//! INSERT, UPDATE and DELETE, each as a query whose rows say what to change.

use std::sync::Arc;

use scrollql_engine::storage::{Column, Table};
use scrollql_engine::{DataType, Operation, Parameter, Result, Scalar, Value, bail};
use scrollql_operators::JoinKind;
use sqlparser::ast::{self, Assignment, AssignmentTarget, Expr, Ident, SetExpr, Values};
use sqlparser::tokenizer::Location;

use super::expression::EQUAL;
use super::query::Tail;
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
        let table = self.table(&write.table)?;
        let (mut row_places, mut assigned) = (Vec::new(), Vec::new());
        let (kind, query) = self.in_new_scope(|binder| match &write.action {
            WriteAction::Insert { columns, source } => Ok((
                WriteKind::Insert,
                binder.insert(&table, columns, source.as_deref(), &mut row_places)?,
            )),
            WriteAction::Update(assignments) => {
                let mut query = binder.keys_of_matching_rows(&table, write)?;
                assigned = assigned_columns(&table, assignments)?;
                let row =
                    binder.updated_row(&table, assignments, &assigned, query.sources[0].id(0))?;
                query.outputs.extend(row);
                Ok((WriteKind::Update, query))
            }
            WriteAction::Delete => {
                Ok((WriteKind::Delete, binder.keys_of_matching_rows(&table, write)?))
            }
        })?;
        Ok(BoundWrite { table, kind, query, row_places, assigned })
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

    fn default_of(&mut self, column: &Column) -> Result<Scalar> {
        let Some(sql) = column.default_sql() else {
            return assign(Scalar::literal(Value::Null), column);
        };
        let bound =
            parse::expression(sql).and_then(|default| assign(self.expression(&default)?, column));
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
            _ => assign(self.expression(value)?, column),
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
            None => vec![defaults],
            Some(query) => match &*query.body {
                SetExpr::Values(values) if self.tail(query)?.is_empty() => {
                    row_places.extend(values.rows.iter().map(|row| row.opening_token.0.span.start));
                    self.inserted_rows(table, &targets, &defaults, values)?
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
            let mut row = defaults.to_vec();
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
            row[*target] = assign(output.value, &table.columns()[*target])?;
        }
        Ok(Query { outputs: named(table, row), ..query })
    }

    fn keys_of_matching_rows(&mut self, table: &Arc<Table>, write: &Write) -> Result<Query> {
        let source =
            self.stored_source(Arc::clone(table), write.alias.as_ref(), None, JoinKind::Inner)?;
        let key = table.primary_index().key().iter();
        let outputs = key.map(|key| self.output_of(source.id(key.column))).collect();
        let mut query = Query { sources: vec![source], outputs, ..Query::default() };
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

    fn updated_row(
        &mut self,
        table: &Table,
        assignments: &[Assignment],
        targets: &[usize],
        first_id: usize,
    ) -> Result<Vec<Output>> {
        let ids = first_id..first_id + table.columns().len();
        let mut row: Vec<_> = ids.map(|id| self.columns.scalar(id)).collect();
        for (assignment, target) in assignments.iter().zip(targets.iter().copied()) {
            row[target] = self.assigned(&assignment.value, &table.columns()[target])?;
        }
        Ok(named(table, row))
    }
}

fn assigned_columns(table: &Table, assignments: &[Assignment]) -> Result<Vec<usize>> {
    let mut names = Vec::new();
    for Assignment { target, value } in assignments {
        match target {
            AssignmentTarget::ColumnName(name) if let [column] = identifiers(name)[..] => {
                names.push(column)
            }
            _ => {
                return unsupported(format_args!("assigning to {target}")).at(|| start_of(value));
            }
        }
    }
    Binder::target_columns(table, &names)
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
