//! Carrying out INSERT, UPDATE and DELETE.

use std::collections::HashSet;
use std::sync::Arc;

use scrollql_engine::storage::{Key, Place, Table, TableEdit, Transaction};
use scrollql_engine::{
    Bindings, Direction, Edge, Environment, Error, Input, Parameter, Plan, Program, Result, Row,
    Rows, SortOrder, Value, ValueRef, bail,
};

use super::Changed;
use crate::bind::{WriteKind, draw, is_draw, with_draws};
use crate::command::{Checks, RowChange, RowPlan};

struct RowRun<'p> {
    input: Input,
    parameters: &'p [Parameter],
    bindings: Bindings,
}

impl RowPlan {
    fn start(&self, environment: &Environment) -> Result<RowRun<'_>> {
        let mut environment = environment.clone();
        self.parameters
            .iter()
            .for_each(|parameter| environment.bindings.set(parameter, ValueRef::Null));
        draw(self.plan.parameters(), &mut environment.bindings)?;
        Ok(RowRun {
            input: Input::start(&self.plan, &environment)?,
            parameters: &self.parameters,
            bindings: Bindings::new(),
        })
    }
}

impl RowRun<'_> {
    /// The result for a row, if there is any.
    fn run(&mut self, row: &dyn Row) -> Result<Option<&Input>> {
        for (column, parameter) in self.parameters.iter().enumerate() {
            self.bindings.set(parameter, row.column(column)?);
        }
        draw(self.input.plan().parameters(), &mut self.bindings)?;
        self.input.bind(&self.bindings)?;
        self.input.rewind(Edge::Start)?;
        Ok(self.input.next(Direction::Forward)?.then_some(&self.input))
    }
}

impl RowChange {
    /// A plain INSERT into a table with no checks.
    pub(super) fn inserting(table: &Arc<Table>, source: &Plan, finishing: Option<Program>) -> Self {
        Self {
            table: Arc::clone(table),
            kind: WriteKind::Insert,
            source: source.clone(),
            finishing,
            row_places: Vec::new(),
            alias: None,
            assigned: Vec::new(),
            may_repeat: false,
            cursor: None,
            arbiters: Vec::new(),
            conflict_update: None,
            returning: None,
            checks: Checks::default(),
        }
    }

    pub(super) fn apply(
        &self,
        transaction: &mut Transaction,
        environment: &Environment,
    ) -> Result<Changed> {
        let mut rows = if self.source.parameters().iter().any(is_draw) {
            let mut environment = environment.clone();
            draw(self.source.parameters(), &mut environment.bindings)?;
            Rows::open(&self.source, &environment)?
        } else {
            Rows::open(&self.source, environment)?
        };
        let mut finishing = self.finishing.as_ref().map(Program::evaluator);
        let mut changed = Changed::nothing(&environment.memory);
        let [update, returning] = [&self.conflict_update, &self.returning]
            .map(|other| other.as_ref().map(|plan| plan.start(environment)).transpose());
        let mut update = update?;
        let mut returning = returning?;
        let mut values = vec![Value::Null; self.source.fields().len()];
        let mut seen = HashSet::new();
        let key_width = self.table.primary_index().key().len();
        let outcome = transaction.edit_checked(
            &self.table,
            &mut self.checks.checker(&environment.bindings)?,
            |edit| {
                for number in 1.. {
                    let Some(row) = rows.next()? else { break };
                    edit.number_next_row(number);
                    for (value, slot) in row.values().zip(&mut values) {
                        slot.assign(value?);
                    }
                    let finished = finishing
                        .as_mut()
                        .map(|program| with_draws(program, &values))
                        .transpose()?;
                    let values = finished.as_ref().unwrap_or(&values);
                    let is_changed = match self.kind {
                        WriteKind::Insert => self.insert(edit, values, update.as_mut())?,
                        WriteKind::Update => {
                            let (key, row) = values.split_at(key_width);
                            self.may_repeat
                                .then(|| self.refuse_repeat(key, &mut seen))
                                .transpose()?;
                            edit.update(key, row)?
                        }
                        WriteKind::Delete => edit.delete(values)?,
                    };
                    changed.rows += u64::from(is_changed);
                    if let Some(run) = returning.as_mut().filter(|_| is_changed)
                        && let Some(result) = run.run(&edit.last_row())?
                    {
                        changed.returned.push(result, result.plan().fields().len())?;
                    }
                }
                Ok(())
            },
        );
        outcome.map_err(|error| self.relocate(error))?;
        changed.rows_read = rows.rows_read()
            + update.iter().chain(&returning).map(|run| run.input.rows_read()).sum::<u64>();
        Ok(changed)
    }

    /// Returns whether a row was inserted or updated.
    fn insert(
        &self,
        edit: &mut TableEdit<'_>,
        row: &[Value],
        update: Option<&mut RowRun<'_>>,
    ) -> Result<bool> {
        let found =
            self.arbiters.iter().find_map(|index| edit.find(index, row).transpose()).transpose()?;
        let Some(mut both) = found else { return edit.insert(row).map(|()| true) };
        let key = Vec::from_iter(
            self.table.primary_index().key().iter().map(|key| both[key.column].clone()),
        );
        // An index that is newer than the plan may have added hidden columns.
        both.truncate(self.table.all_columns().len());
        both.extend_from_slice(row);
        match update.map(|run| run.run(&both)).transpose()?.flatten() {
            Some(new) => edit.update(
                &key,
                &(0..row.len())
                    .map(|column| new.column(column).map(Value::from))
                    .collect::<Result<Vec<_>>>()?,
            ),
            None => Ok(false),
        }
    }

    fn refuse_repeat(&self, key: &[Value], seen: &mut HashSet<Key>) -> Result<()> {
        let mut encoded = Key::new();
        key.iter().for_each(|value| encoded.push(value.as_ref(), SortOrder::ASC));
        if !seen.insert(encoded) {
            bail!(
                Invalid,
                "{} is joined to more than one row of FROM",
                self.table.describe_row(key)
            );
        }
        Ok(())
    }

    /// A row's number means something only for a VALUES list, where it gives a place in the text.
    fn relocate(&self, error: Error) -> Error {
        let Some(Place::Row(number)) = error.place() else { return error };
        match self.row_places.get(*number as usize - 1) {
            Some(place) => error.at(place.clone()),
            None => error.without_place(),
        }
    }
}
