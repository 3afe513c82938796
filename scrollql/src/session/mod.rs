//! Sessions: where SQL is run.

mod analyze;
mod cursors;
mod dispatch;
mod movement;
mod transaction;
mod variables;

use std::collections::HashMap;
use std::fmt;

use scrollql_engine::{Bindings, bail};
use scrollql_storage::ColumnType;

use self::cursors::Cursors;
use self::transaction::Transactions;
pub(crate) use self::variables::Variables;
use crate::page::Pager;
use crate::{
    CancelToken, Cursor, CursorOptions, Database, ErrorKind, Page, PageRequest, Params, Result,
    RowRef, Rows, Script, Statement,
};

/// SQL to run: text, or a [`Statement`] that was prepared.
pub trait Sql {
    /// The parsed statement.
    fn statement(self) -> Result<Statement>;
}

impl Sql for &str {
    fn statement(self) -> Result<Statement> {
        Statement::parse(self)
    }
}

impl Sql for &String {
    fn statement(self) -> Result<Statement> {
        Statement::parse(self)
    }
}

impl Sql for &Statement {
    fn statement(self) -> Result<Statement> {
        Ok(self.clone())
    }
}

/// One user of a [`Database`], with its own transaction, named cursors and prepared statements.
///
/// Outside BEGIN and COMMIT, each statement commits by itself. A statement that fails changes
/// nothing, and leaves an open transaction open. Dropping the session rolls that back.
pub struct Session {
    database: Database,
    transactions: Transactions,
    cursors: Cursors,
    /// By name in lower case, with the types declared for their parameters.
    prepared: HashMap<String, (Statement, Vec<ColumnType>)>,
    cancel: CancelToken,
}

impl Session {
    pub(crate) fn new(database: Database) -> Self {
        let transactions = Transactions::new(database.store().live_view());
        let (cursors, prepared, cancel) = Default::default();
        Self { database, transactions, cursors, prepared, cancel }
    }

    /// Parses a statement and checks its names and types, so that it can be run many times.
    pub fn prepare(&self, sql: impl Sql) -> Result<Statement> {
        let statement = sql.statement()?;
        match statement.plan(
            &self.environment(self.transactions.view(), Bindings::new()),
            &self.database.extensions(),
        ) {
            Err(error) if error.kind() != ErrorKind::Parameter => Err(error),
            _ => Ok(statement),
        }
    }

    /// Runs any one statement, and gives its result. Only a query is left to finish as it is read.
    pub fn query(&mut self, sql: impl Sql, params: impl Into<Params>) -> Result<Rows> {
        self.with_statement(sql, params, Self::run)
    }

    /// Runs a statement to its end, and returns how many rows it changed.
    pub fn execute(&mut self, sql: impl Sql, params: impl Into<Params>) -> Result<u64> {
        let mut rows = self.query(sql, params)?;
        while rows.next()?.is_some() {}
        Ok(rows.changed())
    }

    /// Runs the statements of a script in turn, and stops at the first that fails.
    pub fn execute_script(&mut self, script: &str) -> Result<()> {
        Script::from(script).try_for_each(|statement| self.execute(&statement?, ()).map(drop))
    }

    /// Runs a query, and passes its first row, if it has one, to `read`.
    pub fn query_row<T>(
        &mut self,
        sql: impl Sql,
        params: impl Into<Params>,
        read: impl FnOnce(RowRef<'_>) -> Result<T>,
    ) -> Result<Option<T>> {
        self.query(sql, params)?.next()?.map(read).transpose()
    }

    /// Opens a cursor over a query, whose order is completed to a total one. `options` may be just
    /// a [`CursorModel`](crate::CursorModel). If that model cannot be had, the cursor's
    /// [`plan`](Cursor::plan) says which it has, and why.
    ///
    /// The cursor outlives the session and its transaction, and has a cancel token of its own.
    pub fn cursor(
        &mut self,
        sql: impl Sql,
        options: impl Into<CursorOptions>,
        params: impl Into<Params>,
    ) -> Result<Cursor> {
        self.with_statement(sql, params, |session, statement, bindings| {
            let mut environment = session
                .environment(session.transactions.view(), bindings)
                .with_cancel(CancelToken::default());
            let plan = statement.plan_cursor(
                options.into(),
                &environment,
                &session.database.extensions(),
            )?;
            Variables(&mut session.cursors).bind(plan.parameters(), &mut environment.bindings)?;
            session.open_cursor(&plan, environment)
        })
    }

    /// Runs an UPDATE or a DELETE `WHERE CURRENT OF` a cursor that this session opened, whatever
    /// name the statement gives it. Returns how many rows it changed.
    pub fn execute_at(
        &mut self,
        cursor: &mut Cursor,
        sql: impl Sql,
        params: impl Into<Params>,
    ) -> Result<u64> {
        self.with_statement(sql, params, |session, statement, bindings| {
            if !statement.writes() {
                bail!(Invalid, "only an UPDATE or a DELETE with WHERE CURRENT OF takes a cursor");
            }
            Ok(session.write(statement, bindings, Some(cursor))?.changed())
        })
    }

    /// Fetches one page of a query, whose order is completed to a total one. Nothing stays open, and
    /// its tokens are good in any session of this database or of a copy of its file.
    ///
    /// A token that is damaged, or was made for another query or other parameter values, gives
    /// [`ErrorKind::InvalidToken`].
    pub fn page(
        &mut self,
        sql: impl Sql,
        params: impl Into<Params>,
        request: &PageRequest,
    ) -> Result<Page> {
        self.with_statement(sql, params, |session, statement, bindings| {
            let environment = session.environment(session.transactions.view(), bindings);
            session.transactions.note_read(&environment.snapshot);
            Pager::new(
                statement,
                environment,
                session.database.extensions(),
                Variables(&mut session.cursors),
            )
            .page(request, &session.database.token_key)
        })
    }

    fn with_statement<T>(
        &mut self,
        sql: impl Sql,
        params: impl Into<Params>,
        run: impl FnOnce(&mut Self, &Statement, Bindings) -> Result<T>,
    ) -> Result<T> {
        let statement = sql.statement()?;
        self.cancel.reset();
        let outcome = params.into().bind(&statement).and_then(|bound| run(self, &statement, bound));
        outcome.map_err(|error| match error.kind() {
            ErrorKind::InvalidToken => error,
            _ => error.or_at(statement.place()),
        })
    }

    /// The database that the session belongs to.
    pub fn database(&self) -> &Database {
        &self.database
    }

    /// Whether BEGIN has been run, and neither COMMIT nor ROLLBACK since.
    pub fn is_in_transaction(&self) -> bool {
        self.transactions.is_open()
    }

    /// The token by which another thread stops the statement that is running, or whose rows are
    /// being read. Each new statement resets it.
    pub fn cancel_token(&self) -> &CancelToken {
        &self.cancel
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut session = f.debug_struct("Session");
        session.field("is_in_transaction", &self.is_in_transaction()).finish_non_exhaustive()
    }
}
