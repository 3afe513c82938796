//! A session's named cursors.

use std::collections::HashMap;

use scrollql_engine::{Bindings, Direction, Environment, RowBuffer, bail};
use scrollql_planner::{Command, CursorCommand, Movement};

use super::Session;
use crate::{Cursor, Fetch, FetchStatus, Result, Rows, Statement};

#[derive(Default)]
pub(super) struct Cursors {
    /// By name in lower case.
    declared: HashMap<String, Declared>,
    last_opened: Option<String>,
    /// `None` before the first fetch.
    last_fetch: Option<FetchStatus>,
}

struct Declared {
    /// Planned again by OPEN, in case the tables have changed.
    statement: Statement,
    /// As they were at DECLARE.
    bindings: Bindings,
    scrolls: bool,
    opens_itself: bool,
    state: State,
}

enum State {
    NeverOpened,
    Open(Box<Cursor>),
    Closed,
}

impl Cursors {
    /// The value of `@@FETCH_STATUS`.
    pub(super) fn fetch_status(&self) -> i64 {
        match self.last_fetch {
            None => -9,
            Some(FetchStatus::Row) => 0,
            Some(_) => -1,
        }
    }

    /// The value of `@@CURSOR_ROWS`. The cursor is not counted until this is asked for.
    pub(super) fn rows_in_last_opened(&mut self) -> Result<i64> {
        let count = self.last_opened().map_or(Ok(0), Cursor::count)?;
        match count.try_into() {
            Ok(count) => Ok(count),
            Err(_) => bail!(Overflow, "@@CURSOR_ROWS, {count}, is too large for a 64-bit integer"),
        }
    }

    /// The work of the cursor that `@@CURSOR_ROWS` counts.
    pub(super) fn rows_read(&mut self) -> u64 {
        self.last_opened().map_or(0, |cursor| cursor.rows_read())
    }

    pub(super) fn remove(&mut self, name: &str) -> bool {
        self.declared.remove(&name.to_lowercase()).is_some()
    }

    fn last_opened(&mut self) -> Option<&mut Cursor> {
        match &mut self.declared.get_mut(self.last_opened.as_ref()?)?.state {
            State::Open(cursor) => Some(cursor),
            State::NeverOpened | State::Closed => None,
        }
    }

    fn get(&mut self, name: &str) -> Result<&mut Declared> {
        match self.declared.get_mut(&name.to_lowercase()) {
            Some(declared) => Ok(declared),
            None => bail!(UnknownName, "no cursor named {name}"),
        }
    }
}

impl Session {
    pub(super) fn cursor_command(
        &mut self,
        name: &str,
        command: &CursorCommand,
        statement: &Statement,
        environment: Environment,
    ) -> Result<Rows> {
        match command {
            CursorCommand::Declare(declaration) => {
                // CLOSE frees the name of a cursor that needs no OPEN, as it does in PostgreSQL.
                let is_free =
                    |old: &mut Declared| old.opens_itself && matches!(old.state, State::Closed);
                if !self.cursors.get(name).map_or(true, is_free) {
                    bail!(DuplicateName, "cursor {name} already exists; DEALLOCATE it first");
                }
                let declared = Declared {
                    statement: statement.clone(),
                    bindings: environment.bindings,
                    scrolls: declaration.scrolls,
                    opens_itself: declaration.opens_itself,
                    state: State::NeverOpened,
                };
                self.cursors.declared.insert(name.to_lowercase(), declared);
            }
            CursorCommand::Open => self.open_cursor(name, environment)?,
            CursorCommand::Fetch(movement) => {
                return self.move_cursor(name, *movement, environment, fetch);
            }
            CursorCommand::Move(movement) => {
                return self.move_cursor(name, *movement, environment, skip);
            }
            CursorCommand::Close => match self.cursors.get(name)? {
                Declared { state: state @ State::Open(_), .. }
                | Declared { state: state @ State::NeverOpened, opens_itself: true, .. } => {
                    *state = State::Closed
                }
                _ => bail!(State, "cursor {name} is not open"),
            },
            _ => bail!(Unsupported, "a session cannot run this command"),
        }
        Ok(Rows::none(&self.database.memory))
    }

    fn open_cursor(&mut self, name: &str, environment: Environment) -> Result<()> {
        let declared = self.cursors.get(name)?;
        if let State::Open(_) = declared.state {
            bail!(State, "cursor {name} is already open");
        }
        let command = declared.statement.plan(&environment.snapshot, &declared.bindings)?;
        let Command::Cursor { command: CursorCommand::Declare(declaration), .. } = &*command else {
            bail!(Contract, "a cursor was planned as something else");
        };
        let environment = environment.with_bindings(declared.bindings.clone());
        declared.state = State::Open(Box::new(Cursor::open(
            &declaration.plan,
            declaration.model,
            &environment,
        )?));
        self.transactions.note_read(&environment.snapshot);
        self.cursors.last_opened = Some(name.to_lowercase());
        Ok(())
    }

    fn move_cursor(
        &mut self,
        name: &str,
        movement: Movement,
        environment: Environment,
        action: fn(&mut Cursor, Movement, &Environment) -> Result<(Rows, FetchStatus)>,
    ) -> Result<Rows> {
        self.cursors.last_fetch = Some(FetchStatus::NoRow);
        let declared = self.cursors.get(name)?;
        let goes_forward = matches!(
            movement,
            Movement::Single(Fetch::Next) | Movement::Run { direction: Direction::Forward, .. }
        );
        if !declared.scrolls && !goes_forward {
            bail!(State, "cursor {name} only moves forward; declare it with SCROLL");
        }
        if declared.opens_itself && matches!(declared.state, State::NeverOpened) {
            self.open_cursor(name, environment.clone())?;
        }
        let State::Open(cursor) = &mut self.cursors.get(name)?.state else {
            bail!(State, "cursor {name} is not open");
        };
        let (position, read_before) = (cursor.position(), cursor.rows_read());
        let (mut rows, status) = action(cursor, movement, &environment).inspect_err(|_| {
            // A statement that fails changes nothing. This position was reached once already.
            environment.cancel.reset();
            cursor.go_to(position).ok();
        })?;
        rows.rows_read = cursor.rows_read() - read_before;
        self.cursors.last_fetch = Some(status);
        Ok(rows)
    }
}

/// The rows are copied, so that the cursor has moved by the time that the statement returns.
fn fetch(
    cursor: &mut Cursor,
    movement: Movement,
    environment: &Environment,
) -> Result<(Rows, FetchStatus)> {
    let (step, count) = match movement {
        Movement::Run { direction: Direction::Forward, rows, .. } => (Fetch::Next, rows),
        Movement::Run { direction: Direction::Backward, rows, .. } => (Fetch::Prior, rows),
        Movement::Single(step) => (step, 1),
        _ => bail!(Unsupported, "a session cannot make this movement"),
    };
    let mut rows = RowBuffer::new(environment.memory.reservation());
    while (rows.len() as u128) < count
        && let Some(row) = cursor.fetch(step)?
    {
        rows.push_values(row.values())?;
    }
    let status = if rows.is_empty() { cursor.status() } else { FetchStatus::Row };
    Ok((Rows::copied(cursor.fields().clone(), rows), status))
}

fn skip(
    cursor: &mut Cursor,
    movement: Movement,
    environment: &Environment,
) -> Result<(Rows, FetchStatus)> {
    let passed = match movement {
        Movement::Run { direction, rows, .. } => cursor.skip(direction, rows)?,
        Movement::Single(step) => cursor.fetch(step)?.is_some().into(),
        _ => bail!(Unsupported, "a session cannot make this movement"),
    };
    let mut rows = Rows::none(&environment.memory);
    match passed.try_into() {
        Ok(passed) => rows.changed = passed,
        Err(_) => bail!(Overflow, "MOVE would pass {passed} rows, too many to report"),
    }
    Ok((rows, if passed == 0 { cursor.status() } else { FetchStatus::Row }))
}
