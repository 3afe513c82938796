//! Carrying out each kind of command.

use std::collections::hash_map::Entry;

use scrollql_engine::{self as engine, Bindings, Environment, Program, Snapshot, bail};
use scrollql_planner::{Command, SessionVariable};
use scrollql_storage::ColumnType;

use super::Session;
use super::cursors::Cursors;
use crate::{DateTime, Result, Rows, Statement, Value, copy};

impl Session {
    pub(super) fn run(&mut self, statement: &Statement, bindings: Bindings) -> Result<Rows> {
        if statement.writes() {
            return self.write(statement, bindings);
        }
        let snapshot = self.transactions.view();
        let command = statement.plan(&snapshot, &bindings)?;
        let read_before = self.cursors.rows_read();
        let environment = self.environment(&command, snapshot, bindings)?;
        let read_for_variables = self.cursors.rows_read() - read_before;
        let mut rows = self.perform(statement, &command, environment)?;
        rows.rows_read += read_for_variables;
        Ok(rows)
    }

    fn perform(
        &mut self,
        statement: &Statement,
        command: &Command,
        environment: Environment,
    ) -> Result<Rows> {
        let memory = &self.database.memory;
        match command {
            Command::Query(plan) => {
                self.transactions.note_read(&environment.snapshot);
                return Ok(Rows::running(
                    engine::Rows::open(plan, &environment)?,
                    statement.place(),
                ));
            }
            Command::Explain(explanation) => return Rows::explaining(explanation, memory),
            Command::Analyze(subject) if let Command::Query(plan) = &**subject => {
                let mut run = engine::Rows::open(plan, &environment)?;
                while run.next()?.is_some() {}
                let mut rows = Rows::explaining(&run.explain(), memory)?;
                rows.rows_read = run.rows_read();
                return Ok(rows);
            }
            Command::Cursor { name, command, .. } => {
                return self.cursor_command(name, command, statement, environment);
            }
            Command::Execute { name, arguments, .. } => {
                return self.execute_prepared(name, arguments, &environment.bindings);
            }
            Command::Transaction(command) => self.transactions.control(*command)?,
            Command::Prepare { name, types, statement, .. } => {
                self.keep_prepared(name, statement, types)?
            }
            Command::Deallocate(name) => {
                if !self.cursors.remove(name)
                    && self.prepared.remove(&name.to_lowercase()).is_none()
                {
                    bail!(UnknownName, "no cursor or prepared statement named {name}");
                }
            }
            _ => bail!(Unsupported, "a session cannot run this command"),
        }
        Ok(Rows::none(&self.database.memory))
    }

    /// Plans only once it has the right to write, since the catalog could change until then.
    fn write(&mut self, statement: &Statement, mut bindings: Bindings) -> Result<Rows> {
        let (cursors, cancel, memory) = (&mut self.cursors, &self.cancel, &self.database.memory);
        self.transactions.write(|transaction| {
            let snapshot = transaction.snapshot();
            let command = statement.plan(&snapshot, &bindings)?;
            bind_variables(&command, cursors, &mut bindings)?;
            let environment = Environment::new(snapshot)
                .with_bindings(bindings)
                .with_cancel(cancel.clone())
                .with_memory(memory.clone());
            let mut rows = Rows::none(memory);
            match &*command {
                Command::Change(change) => {
                    let changed = change.apply(transaction, &environment)?;
                    (rows.changed, rows.rows_read) = (changed.rows, changed.rows_read);
                }
                Command::Copy(load) => {
                    rows.changed = copy::load(load, transaction, &environment, &mut rows.warnings)?
                }
                _ => bail!(Unsupported, "a session cannot run this command"),
            }
            Ok(rows)
        })
    }

    pub(super) fn environment(
        &mut self,
        command: &Command,
        snapshot: Snapshot,
        mut bindings: Bindings,
    ) -> Result<Environment> {
        bind_variables(command, &mut self.cursors, &mut bindings)?;
        let environment = Environment::new(snapshot).with_bindings(bindings);
        Ok(environment.with_cancel(self.cancel.clone()).with_memory(self.database.memory.clone()))
    }

    fn keep_prepared(
        &mut self,
        name: &str,
        statement: &Statement,
        types: &[ColumnType],
    ) -> Result<()> {
        let statement = self.prepare(statement)?;
        if types.len() > statement.parameters().len() {
            bail!(
                Parameter,
                "{} types are given for {} parameters",
                types.len(),
                statement.parameters().len()
            );
        }
        let Entry::Vacant(entry) = self.prepared.entry(name.to_lowercase()) else {
            bail!(DuplicateName, "prepared statement {name} already exists");
        };
        entry.insert((statement, types.to_vec()));
        Ok(())
    }

    fn execute_prepared(
        &mut self,
        name: &str,
        arguments: &Program,
        bindings: &Bindings,
    ) -> Result<Rows> {
        let Some((statement, types)) = self.prepared.get(&name.to_lowercase()).cloned() else {
            bail!(UnknownName, "no prepared statement named {name}");
        };
        let mut values = Vec::new();
        for (position, argument) in arguments.expressions().iter().enumerate() {
            let value = argument.evaluate(bindings)?;
            values.push(match types.get(position) {
                Some(declared) => {
                    declared.fit(value.as_ref().cast(declared.data_type())?.as_ref())?.into()
                }
                None => value,
            });
        }
        self.run(&statement, crate::Params::from(values).bind(&statement)?)
    }
}

/// Gives a value to each session variable that a command uses, and works out no other.
fn bind_variables(command: &Command, cursors: &mut Cursors, bindings: &mut Bindings) -> Result<()> {
    for parameter in command.parameters() {
        let value: Value = match SessionVariable::of(parameter) {
            Some(SessionVariable::FetchStatus) => cursors.fetch_status().into(),
            Some(SessionVariable::CursorRows) => cursors.rows_in_last_opened()?.into(),
            Some(SessionVariable::Now) => now().into(),
            _ => continue,
        };
        bindings.set(parameter, value.as_ref());
    }
    Ok(())
}

/// In UTC, to the microsecond, as a column would store it.
fn now() -> DateTime {
    let now = jiff::Timestamp::now();
    let rounded = jiff::Timestamp::from_microsecond(now.as_microsecond()).unwrap_or(now);
    jiff::tz::Offset::UTC.to_datetime(rounded)
}
