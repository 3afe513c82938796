//! Adding many rows to a table, with no SQL for each.

use std::fmt;

use scrollql_engine::{Environment, Evaluator, bail};
use scrollql_planner::Load;
use scrollql_storage::{Column, TableEdit, Transaction};

use crate::{DataType, Params, Place, Result, Value};

/// Takes the rows of one [`Session::append`](crate::Session::append).
///
/// Rows are sorted before they reach the table, so a broken key may be reported by a later call than
/// the one that caused it. The error's [`Place::Row`] tells which row it was.
pub struct Appender<'a, 't> {
    load: &'a Load,
    edit: &'a mut TableEdit<'t>,
    /// The defaults, over which each row's values are written.
    row: Vec<Value>,
    /// Present if each row needs defaults of its own.
    defaults: Option<Evaluator>,
    pushed: u64,
}

impl Appender<'_, '_> {
    /// Returns how many rows `fill` has pushed.
    pub(crate) fn run(
        load: &Load,
        transaction: &mut Transaction,
        environment: &Environment,
        fill: impl FnOnce(&mut Appender<'_, '_>) -> Result<()>,
    ) -> Result<u64> {
        let mut defaults = load.defaults.evaluator();
        defaults.bind(&environment.bindings)?;
        let row = Load::draw_defaults(&mut defaults)?;
        let defaults = load.has_random_default().then_some(defaults);
        transaction.edit_checked(
            &load.table,
            &mut load.checks.checker(&environment.bindings)?,
            |edit| {
                let mut appender = Appender { load, edit, row, defaults, pushed: 0 };
                fill(&mut appender).map(|()| appender.pushed)
            },
        )
    }

    /// Adds a row, given a value for each column in order. Values are converted as an INSERT's
    /// parameters are.
    pub fn push(&mut self, values: impl Into<Params>) -> Result<()> {
        let mut values = values.into().into_values()?;
        let expected = self.load.columns.len();
        let number = self.pushed + 1;
        let mut push = || {
            if values.len() != expected {
                bail!(Parameter, "{} values are given for {expected} columns", values.len());
            }
            self.push_line(number, |position, column, slot| {
                let value = &mut values[position];
                let to = column.data_type();
                let converts = |from: DataType| {
                    from != to
                        && (from.common(to).is_some() || [from, to].contains(&DataType::Text))
                };
                if value.as_ref().data_type().is_some_and(converts) {
                    *value = value
                        .as_ref()
                        .cast(to)
                        .map_err(|error| error.within(format_args!("column {}", column.name())))?;
                }
                std::mem::swap(slot, value);
                Ok(())
            })
        };
        push().map_err(|error| error.or_at(Place::Row(number)))
    }

    /// See [`TableEdit::set_next_row_id`].
    #[doc(hidden)]
    pub fn set_next_row_id(&mut self, id: i64) {
        self.edit.set_next_row_id(id);
    }

    /// Adds a row that errors will know by a number. `fill` is called with each value's position.
    pub(crate) fn push_line(
        &mut self,
        number: u64,
        mut fill: impl FnMut(usize, &Column, &mut Value) -> Result<()>,
    ) -> Result<()> {
        if let Some(defaults) = &mut self.defaults {
            self.row = Load::draw_defaults(defaults)?;
        }
        for (position, column) in self.load.columns.iter().enumerate() {
            fill(position, &self.load.table.columns()[*column], &mut self.row[*column])?;
        }
        self.edit.number_next_row(number);
        self.edit.insert(&self.row).map(|()| self.pushed += 1)
    }
}

impl fmt::Debug for Appender<'_, '_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Appender").field("pushed", &self.pushed).finish_non_exhaustive()
    }
}
