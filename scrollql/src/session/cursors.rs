//! A session's named cursors.

use std::collections::HashMap;
use std::time::Duration;

use scrollql_engine::{
    Bindings, Conversion, CursorPlan, Direction, Environment, Explanation, Snapshot, bail,
};
use scrollql_planner::{Command, CursorCommand, CursorDeclaration, Movement};

use super::movement::{self, Action, Moved};
use super::{Session, refresh};
use crate::variables::CursorState;
use crate::{
    CancelToken, Cursor, CursorModel, Error, Fetch, FetchStatus, Fields, Result, Rows, Statement,
};

#[derive(Default)]
pub(super) struct Cursors {
    /// By name in lower case.
    declared: HashMap<String, Declared>,
    last_opened: Option<String>,
    last_moved: Option<String>,
    /// `None` before the first fetch.
    last_fetch: Option<FetchStatus>,
}

struct Declared {
    /// Planned again by OPEN, in case the tables have changed.
    statement: Statement,
    /// As they were at DECLARE.
    bindings: Bindings,
    /// As of the last DECLARE or OPEN.
    declaration: CursorDeclaration,
    state: State,
}

impl Declared {
    /// CLOSE frees the name of a standard cursor, as it does in PostgreSQL. It can still be opened again.
    fn is_gone(&self) -> bool {
        self.declaration.is_standard && matches!(self.state, State::Closed)
    }
}

enum State {
    /// A STATIC cursor holds the snapshot of its DECLARE, for a FETCH that comes with no OPEN.
    NeverOpened(Option<Snapshot>),
    Open(Box<Cursor>),
    Closed,
}

impl CursorState for Cursors {
    fn fetch_status(&self) -> i64 {
        match self.last_fetch {
            None => -9,
            Some(FetchStatus::Row) => 0,
            Some(FetchStatus::Missing) => -2,
            Some(_) => -1,
        }
    }

    fn rows_in_last_opened(&mut self, timeout: Option<Duration>) -> Result<i64> {
        let Some(cursor) = self.last_opened() else { return Ok(0) };
        if matches!(cursor.model(), CursorModel::Dynamic | CursorModel::FastForward) {
            return Ok(-1);
        }
        let count = timed(&cursor.cancel_token().clone(), timeout, || cursor.count())?;
        match count.try_into() {
            Ok(count) => Ok(count),
            Err(_) => bail!(Overflow, "@@CURSOR_ROWS, {count}, is too large for a 64-bit integer"),
        }
    }

    fn position_of_last_moved(&mut self, timeout: Option<Duration>) -> Result<i64> {
        let name = self.last_moved.clone();
        let Some(cursor) = name.and_then(|name| self.get_open(&name).ok()) else { return Ok(0) };
        let row =
            timed(&cursor.cancel_token().clone(), timeout, || cursor.position())?.unwrap_or(0);
        match row.try_into() {
            Ok(row) => Ok(row),
            Err(_) => {
                bail!(Overflow, "@@CURSOR_POSITION, {row}, is too large for a 64-bit integer")
            }
        }
    }
}

impl Cursors {
    /// The work of the cursor that `@@CURSOR_ROWS` counts.
    pub(super) fn rows_read(&mut self) -> u64 {
        self.last_opened().map_or(0, |cursor| cursor.rows_read())
    }

    /// Closes the STATIC cursors that were never opened, whose snapshots would hold up a VACUUM.
    pub(super) fn close_unopened(&mut self) {
        for Declared { state, .. } in self.declared.values_mut() {
            if let State::NeverOpened(Some(_)) = state {
                *state = State::Closed;
            }
        }
    }

    /// A driver gives each cursor a new name, so those that it has closed must not pile up.
    fn forget_some_that_are_gone(&mut self) {
        const MOST_GONE: usize = 1000;
        if self.declared.len() - self.names().count() >= MOST_GONE {
            self.declared.retain(|_, declared| !declared.is_gone());
        }
    }

    pub(super) fn close_all(&mut self) {
        self.declared.values_mut().for_each(|declared| declared.state = State::Closed);
        self.declared.retain(|_, declared| !declared.declaration.is_standard);
    }

    /// In lower case, and without the closed ones whose names are free again.
    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.declared
            .iter()
            .filter(|(_, declared)| !declared.is_gone())
            .map(|(name, _)| name.as_str())
    }

    pub(super) fn fields_of(&self, name: &str) -> Result<Fields> {
        let declared = self.declared.get(&name.to_lowercase()).ok_or_else(|| unknown(name))?;
        Ok(declared.declaration.plan.fields().clone())
    }

    pub(super) fn remove(&mut self, name: &str) -> bool {
        self.declared.remove(&name.to_lowercase()).is_some()
    }

    pub(super) fn get_open(&mut self, name: &str) -> Result<&mut Cursor> {
        match &mut self.get(name)?.state {
            State::Open(cursor) => Ok(cursor),
            State::NeverOpened(_) | State::Closed => {
                bail!(State as "24000", "cursor {name} is not open")
            }
        }
    }

    /// With counters, if the cursor is open.
    pub(super) fn explain(&mut self, name: &str) -> Result<Explanation> {
        Ok(match self.get(name)? {
            Declared { state: State::Open(cursor), .. } => cursor.explain(),
            Declared { declaration, .. } => declaration.plan.explain(),
        })
    }

    fn last_opened(&mut self) -> Option<&mut Cursor> {
        match &mut self.declared.get_mut(self.last_opened.as_ref()?)?.state {
            State::Open(cursor) => Some(cursor),
            State::NeverOpened(_) | State::Closed => None,
        }
    }

    fn get(&mut self, name: &str) -> Result<&mut Declared> {
        self.declared.get_mut(&name.to_lowercase()).ok_or_else(|| unknown(name))
    }
}

fn unknown(name: &str) -> Error {
    Error::unknown(format!("no cursor named {name}")).with_sql_state("34000")
}

/// Does some work with a deadline on its token, which is then free again.
fn timed<T>(
    token: &CancelToken,
    timeout: Option<Duration>,
    work: impl FnOnce() -> Result<T>,
) -> Result<T> {
    // A panic may have left it set.
    token.reset();
    timeout.into_iter().try_for_each(|timeout| token.cancel_after(timeout))?;
    let outcome = work();
    token.reset();
    outcome
}

/// What TYPE_WARNING has to say, if it was asked for.
fn type_warning(name: &str, declaration: &CursorDeclaration) -> Option<String> {
    let Conversion { requested, reason, .. } =
        declaration.plan.conversion().filter(|_| declaration.warns)?;
    Some(format!("cursor {name} is {} and not {requested}: {reason}", declaration.plan.model()))
}

impl Session {
    pub(super) fn cursor_command(
        &mut self,
        name: &str,
        command: &CursorCommand,
        statement: &Statement,
        environment: Environment,
    ) -> Result<Rows> {
        let mut rows = Rows::none(self.database.memory());
        match command {
            CursorCommand::Declare(declaration) => {
                if self.cursors.get(name).is_ok_and(|old| !old.is_gone()) {
                    bail!(DuplicateName as "42P03", "cursor {name} already exists; DEALLOCATE it first");
                }
                let is_static = declaration.plan.model() == CursorModel::Static;
                if is_static && declaration.is_standard {
                    self.transactions.note_read(&environment.snapshot);
                }
                let declared = Declared {
                    statement: statement.clone(),
                    bindings: environment.bindings,
                    declaration: CursorDeclaration::clone(declaration),
                    state: State::NeverOpened(is_static.then_some(environment.snapshot)),
                };
                self.cursors.forget_some_that_are_gone();
                self.cursors.declared.insert(name.to_lowercase(), declared);
                rows.warnings.extend(type_warning(name, declaration));
            }
            CursorCommand::Open => return self.open_named(name, environment),
            CursorCommand::Fetch(movement) => {
                return self.move_cursor(name, *movement, environment, movement::fetch);
            }
            CursorCommand::Move(movement) => {
                return self.move_cursor(name, *movement, environment, movement::skip);
            }
            CursorCommand::Refresh => {
                let read_to_open = self.open_if_never_opened(name, environment)?;
                let timeout = self.timeout;
                let cursor = self.cursors.get_open(name)?;
                let memory = self.database.memory();
                rows = timed(&cursor.cancel_token().clone(), timeout, || {
                    refresh::changes_as_rows(cursor, memory)
                })?;
                rows.rows_read += read_to_open;
            }
            CursorCommand::Close => {
                let Declared { state, declaration, .. } = self.cursors.get(name)?;
                match state {
                    State::Open(_) => *state = State::Closed,
                    State::NeverOpened(_) if declaration.is_standard => *state = State::Closed,
                    _ => bail!(State as "24000", "cursor {name} is not open"),
                }
            }
            CursorCommand::Explain => {
                return Rows::explaining(
                    &self.cursors.get(name)?.declaration.plan.explain(),
                    statement.plan_format(),
                    self.database.memory(),
                );
            }
            _ => bail!(Unsupported, "a session cannot run this command"),
        }
        Ok(rows)
    }

    /// A cursor that sees later changes stands outside the transaction's snapshot, and so does not
    /// make it conflict with other sessions' commits.
    pub(super) fn open_cursor(
        &mut self,
        plan: &CursorPlan,
        mut environment: Environment,
    ) -> Result<Cursor> {
        match plan.model() {
            CursorModel::Keyset | CursorModel::Dynamic => {
                environment.snapshot = self.transactions.live().snapshot()
            }
            _ => self.transactions.note_read(&environment.snapshot),
        }
        plan.open(&environment.with_view(self.transactions.live().clone()))
    }

    fn open_named(&mut self, name: &str, environment: Environment) -> Result<Rows> {
        let declared = self.cursors.get(name)?;
        if let State::Open(_) = declared.state {
            bail!(State as "24000", "cursor {name} is already open");
        }
        let command = declared.statement.plan(
            &environment.clone().with_bindings(declared.bindings.clone()),
            &self.database.extensions(),
        )?;
        let Command::Cursor { command: CursorCommand::Declare(declaration), .. } = &*command else {
            bail!(Contract, "a cursor was planned as something else");
        };
        let mut rows = Rows::none(&environment.memory);
        if declaration.plan.conversion() != declared.declaration.plan.conversion() {
            rows.warnings.extend(type_warning(name, declaration));
        }
        let token = self.cancel.child();
        let environment =
            environment.with_bindings(declared.bindings.clone()).with_cancel(token.clone());
        let cursor =
            timed(&token, self.timeout, || self.open_cursor(&declaration.plan, environment))?;
        rows.rows_read = cursor.rows_read();

        let declared = self.cursors.get(name)?;
        declared.state = State::Open(Box::new(cursor));
        declared.declaration = CursorDeclaration::clone(declaration);
        self.cursors.last_opened = Some(name.to_lowercase());
        Ok(rows)
    }

    /// Gives the rows that were read to open the cursor.
    fn open_if_never_opened(&mut self, name: &str, mut environment: Environment) -> Result<u64> {
        let State::NeverOpened(declared_on) = &self.cursors.get(name)?.state else { return Ok(0) };
        if let Some(snapshot) = declared_on.clone() {
            // The transaction's own snapshot is settled first, since the cursor's may be older.
            self.transactions.note_read(&environment.snapshot);
            environment.snapshot = snapshot;
        }
        Ok(self.open_named(name, environment)?.rows_read)
    }

    fn move_cursor(
        &mut self,
        name: &str,
        movement: Movement,
        environment: Environment,
        action: Action,
    ) -> Result<Rows> {
        self.cursors.last_fetch = Some(FetchStatus::NoRow);
        self.cursors.last_moved = Some(name.to_lowercase());
        let Declared { declaration, .. } = self.cursors.get(name)?;
        let goes_forward = matches!(
            movement,
            Movement::Single(Fetch::Next) | Movement::Run { direction: Direction::Forward, .. }
        );
        if !declaration.scrolls && !goes_forward {
            bail!(State, "cursor {name} only moves forward; it would need SCROLL");
        }
        let read_to_open = self.open_if_never_opened(name, environment)?;
        let timeout = self.timeout;
        let memory = self.database.memory();
        let cursor = self.cursors.get_open(name)?;
        let origin = cursor.marker();
        let read_before = cursor.rows_read();
        // A statement that fails changes nothing, even if it is a run that fails halfway.
        let Moved { mut rows, status } =
            timed(&cursor.cancel_token().clone(), timeout, || action(cursor, movement, memory))
                .or_else(|error| cursor.restore(&origin).and(Err(error)))?;
        rows.rows_read = read_to_open + cursor.rows_read() - read_before;
        self.cursors.last_fetch = Some(status);
        Ok(rows)
    }
}
