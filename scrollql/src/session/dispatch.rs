//! Carrying out each kind of command.

use std::collections::hash_map::Entry;
use std::sync::Arc;

use scrollql_engine::{Bindings, Direction, Environment, Input, Program, Snapshot, bail};
use scrollql_planner::{Command, Locking};
use scrollql_storage::ColumnType;

use super::Session;
use super::transaction::Target;
use crate::variables::Variables;
use crate::{Cursor, Database, Result, Rows, Statement, copy};

fn require_file_access(database: &Database) -> Result<()> {
    if !database.allows_file_access {
        bail!(Forbidden, "file access from SQL is turned off");
    }
    Ok(())
}

impl Session {
    pub(super) fn run(&mut self, statement: &Statement, bindings: Bindings) -> Result<Rows> {
        if statement.writes() {
            return self.write(statement, bindings, None);
        }
        let mut environment = self.environment(self.transactions.view(), bindings);
        let read_before = self.cursors.rows_read();
        let command = statement.plan(&environment, &self.database.extensions())?;
        Variables::new(&mut self.cursors, self.timeout)
            .bind(command.parameters(), &mut environment.bindings)?;
        let read_for_variables = self.cursors.rows_read() - read_before;
        let mut rows = match &*command {
            // VACUUM waits for every snapshot, so these two let go of theirs.
            Command::Vacuum => {
                drop(environment);
                self.vacuum()
            }
            Command::Execute { name, arguments, .. } => {
                let bindings = { environment }.bindings;
                self.execute_prepared(name, arguments, &bindings)
            }
            _ => self.perform(statement, &command, environment),
        }?;
        rows.rows_read += read_for_variables;
        Ok(rows)
    }

    fn perform(
        &mut self,
        statement: &Statement,
        command: &Arc<Command>,
        environment: Environment,
    ) -> Result<Rows> {
        let memory = self.database.memory();
        match &**command {
            Command::Query(plan) => {
                if statement.reads_tables() {
                    self.transactions.note_read(&environment.snapshot);
                }
                return Ok(Rows::running(
                    self.executors.start(command, plan, &environment)?,
                    statement.place(),
                ));
            }
            Command::Backup(path) => {
                require_file_access(&self.database)?;
                self.refuse_vacuum_in_transaction()?;
                environment.snapshot.save_as(path, &environment.cancel)?;
            }
            Command::SetTimeout(timeout) => self.set_timeout(*timeout),
            Command::SetKeeping(is_on) => {
                self.keeps_lists = is_on.unwrap_or(self.database.keeps_lists)
            }
            Command::Pin(plan) => {
                let mut list = Input::start(plan, &environment)?;
                list.count()?;
                let mut rows = Rows::none(memory);
                rows.rows_read = list.rows_read();
                return Ok(rows);
            }
            Command::Unpin(name) => {
                if !scrollql_operators::kept::unpin(name, memory) {
                    bail!(UnknownName, "no list is pinned as {name}");
                }
            }
            Command::CopyTo(save) => {
                require_file_access(&self.database)?;
                self.transactions.note_read(&environment.snapshot);
                let run = self.executors.start(command, &save.plan, &environment)?;
                let mut source = Rows::running(run, statement.place());
                let mut rows = Rows::none(memory);
                rows.changed = copy::save(save, &mut source, &environment)?;
                rows.rows_read = source.rows_read();
                return Ok(rows);
            }
            Command::CopyToStdout { plan, format, .. } => {
                self.transactions.note_read(&environment.snapshot);
                let run = self.executors.start(command, plan, &environment)?;
                let mut rows = Rows::running(run, statement.place());
                rows.csv_format = Some(Box::new(format.clone()));
                return Ok(rows);
            }
            Command::Explain(explanation) => {
                return Rows::explaining(explanation, statement.plan_format(), memory);
            }
            Command::Analyze(subject) => return self.analyze(subject, statement, environment),
            Command::Cursor { name, command, .. } => {
                return self.cursor_command(name, command, statement, environment);
            }
            Command::Transaction(command) => self.transactions.control(*command)?,
            Command::Control(control) => self.transactions.apply(control, &self.running)?,
            Command::Page(page) => return self.page_as_rows(page, environment),
            Command::CloseAll => self.cursors.close_all(),
            Command::DeallocateAll => self.prepared.clear(),
            Command::Prepare { name, types, statement, .. } => {
                self.keep_prepared(name, statement, types)?
            }
            Command::Deallocate(name) => {
                if !self.cursors.remove(name)
                    && self.prepared.remove(&name.to_lowercase()).is_none()
                {
                    bail!(UnknownName as "26000", "no cursor or prepared statement named {name}");
                }
            }
            _ => bail!(Unsupported, "a session cannot run this command"),
        }
        Ok(Rows::none(self.database.memory()))
    }

    /// Plans only once it has the right to write, since the catalog could change until then.
    /// `cursor` stands in for the one that WHERE CURRENT OF names.
    pub(super) fn write(
        &mut self,
        statement: &Statement,
        bindings: Bindings,
        mut cursor: Option<&mut Cursor>,
    ) -> Result<Rows> {
        let mut environment = self.environment(self.transactions.view(), bindings);
        let cursors = &mut self.cursors;
        let extensions = self.database.extensions();
        let is_temporary = statement.writes_temporary_table(environment.snapshot.catalog())?;
        let target = if is_temporary { Target::Temporary } else { Target::Shared };
        self.transactions.write(target, &self.running, |transaction, snapshot| {
            environment.snapshot = snapshot;
            let command = statement.plan(&environment, &extensions)?;
            Variables::new(cursors, self.timeout)
                .bind(command.parameters(), &mut environment.bindings)?;
            let mut rows = Rows::none(&environment.memory);
            match (&*command, cursor.as_deref_mut()) {
                (Command::Change(change), given) => {
                    let changed = match (given, change.cursor_name()) {
                        (Some(cursor), _) => change.apply_at(cursor, transaction, &environment),
                        (None, Some(name)) => {
                            change.apply_at(cursors.get_open(name)?, transaction, &environment)
                        }
                        (None, None) => change.apply(transaction, &environment),
                    }?;
                    rows = Rows::copied(change.fields(), changed.returned, Direction::Forward);
                    (rows.changed, rows.rows_read, rows.warnings) =
                        (changed.rows, changed.rows_read, changed.warnings);
                }
                (Command::CopyFrom(load), None) => {
                    require_file_access(&self.database)?;
                    rows.changed = copy::load(load, transaction, &environment, &mut rows.warnings)?
                }
                _ => bail!(
                    Invalid,
                    "only an UPDATE or a DELETE with WHERE CURRENT OF takes a cursor"
                ),
            }
            Ok(rows)
        })
    }

    pub(super) fn environment(&self, snapshot: Snapshot, bindings: Bindings) -> Environment {
        let mut environment = self.database.environment_on(snapshot);
        environment.has_final_bindings = true;
        environment.forgoes_kept_lists = !self.keeps_lists;
        environment.with_bindings(bindings).with_cancel(self.running.clone())
    }

    fn refuse_vacuum_in_transaction(&self) -> Result<()> {
        if self.is_in_transaction() {
            bail!(State as "25001", "VACUUM cannot run inside a transaction");
        }
        Ok(())
    }

    fn vacuum(&mut self) -> Result<Rows> {
        self.refuse_vacuum_in_transaction()?;
        self.transactions.require_writable()?;
        self.cursors.close_unopened();
        self.database.store().vacuum(&self.running).map(|()| Rows::none(self.database.memory()))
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
            bail!(DuplicateName as "42P05", "prepared statement {name} already exists");
        };
        entry.insert((statement, types.to_vec()));
        Ok(())
    }

    pub(super) fn prepared_as(&self, name: &str) -> Result<&(Statement, Vec<ColumnType>)> {
        match self.prepared.get(&name.to_lowercase()) {
            Some(prepared) => Ok(prepared),
            None => bail!(UnknownName as "26000", "no prepared statement named {name}"),
        }
    }

    /// Takes the right to write, if a statement has `FOR UPDATE` and would not take it anyway.
    pub(super) fn lock_for(&mut self, statement: &Statement) -> Result<()> {
        match statement.locking() {
            Some(Locking::Wait) if statement.writes() => Ok(()),
            Some(locking) => self.transactions.lock(locking, &self.running),
            None => Ok(()),
        }
    }

    fn execute_prepared(
        &mut self,
        name: &str,
        arguments: &Program,
        bindings: &Bindings,
    ) -> Result<Rows> {
        let (statement, types) = self.prepared_as(name)?.clone();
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
        self.lock_for(&statement)?;
        self.run(&statement, crate::Params::from(values).bind(&statement)?)
    }
}
