//! EXPLAIN ANALYZE.

use scrollql_engine::{self as engine, Environment, bail};
use scrollql_planner::{Command, CursorCommand};

use super::Session;
use crate::{Fetch, FetchStatus, Result, Rows, Statement};

impl Session {
    /// Runs a command, and returns what each operator did for it in place of its rows. A DECLARE
    /// declares nothing: its cursor is opened, fetched to the end and dropped.
    pub(super) fn analyze(
        &mut self,
        subject: &Command,
        statement: &Statement,
        environment: Environment,
    ) -> Result<Rows> {
        let (explanation, rows_read) = match subject {
            Command::Query(plan) => {
                let mut run = engine::Rows::open(plan, &environment)?;
                while run.next()?.is_some() {}
                (run.explain(), run.rows_read())
            }
            Command::Cursor { command: CursorCommand::Declare(declaration), .. } => {
                let mut cursor = self.open_cursor(&declaration.plan, environment)?;
                while cursor.fetch(Fetch::Next)?.is_some() || cursor.status() != FetchStatus::NoRow
                {
                }
                (cursor.explain(), cursor.rows_read())
            }
            Command::Cursor { name, command, .. } => {
                let before = self.cursors.explain(name)?;
                let rows_read =
                    self.cursor_command(name, command, statement, environment)?.rows_read();
                (self.cursors.explain(name)?.since(&before), rows_read)
            }
            _ => bail!(Unsupported, "a session cannot analyze this command"),
        };
        let mut rows =
            Rows::explaining(&explanation, statement.plan_format(), self.database.memory())?;
        rows.rows_read = rows_read;
        Ok(rows)
    }
}
