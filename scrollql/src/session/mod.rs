//! Sessions: where SQL is run.

mod analyze;
mod cursors;
mod describe;
mod dispatch;
mod guard;
mod loading;
mod movement;
mod paging;
mod refresh;
mod transaction;

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use scrollql_engine::{Bindings, bail};
use scrollql_storage::{Catalog, ColumnType};

use self::cursors::Cursors;
pub use self::describe::Description;
pub use self::guard::Transaction;
use self::transaction::Transactions;
use crate::executor_cache::ExecutorCache;
use crate::variables::Variables;
use crate::{
    CancelToken, Cursor, CursorOptions, Database, ErrorKind, Isolation, Page, PageRequest, Params,
    Result, RowRef, Rows, Script, Statement,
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
///
/// ```
/// use scrollql::{Database, ErrorKind, params};
///
/// let mut session = Database::in_memory().session();
/// session.execute("CREATE TABLE people (id INT PRIMARY KEY, name TEXT)", ())?;
/// let insert = session.prepare("INSERT INTO people VALUES (?, ?)")?;
/// session.execute(&insert, params![1, "Ada"])?;
/// let repeated = session.execute(&insert, params![1, "Bo"]).unwrap_err();
/// assert_eq!(repeated.kind(), ErrorKind::UniqueViolation);
///
/// let mut rows = session.query("SELECT id, name FROM people", ())?;
/// while let Some(row) = rows.next()? {
///     assert_eq!((row.get::<i64>(0)?, row.get::<&str>("name")?), (1, "Ada"));
/// }
/// # Ok::<(), scrollql::Error>(())
/// ```
pub struct Session {
    database: Database,
    transactions: Transactions,
    cursors: Cursors,
    /// By name in lower case, with the types declared for their parameters.
    prepared: HashMap<String, (Statement, Vec<ColumnType>)>,
    /// For each statement. A cursor outlasts many, so its token is set anew for each.
    timeout: Option<Duration>,
    cancel: CancelToken,
    /// What stops the current statement: `cancel`, or a child of it that has a deadline.
    running: CancelToken,
    /// For runs that `cancel` stops, so there are none while there is a timeout.
    executors: ExecutorCache,
    keeps_lists: bool,
}

impl Database {
    /// A new session, with its own transaction and named cursors.
    pub fn session(&self) -> Session {
        Session::new(self.clone())
    }
}

impl Session {
    fn new(database: Database) -> Self {
        let transactions = Transactions::new(database.store().live_view());
        let mut session = Self {
            keeps_lists: database.keeps_lists,
            database,
            transactions,
            cursors: Cursors::default(),
            prepared: HashMap::new(),
            timeout: None,
            cancel: CancelToken::default(),
            running: CancelToken::default(),
            executors: ExecutorCache::default(),
        };
        session.set_timeout(None);
        session
    }

    /// Parses a statement and checks its names and types, so that it can be run many times. A value may have another
    /// type than [`describe`](Self::describe) finds for its parameter, so those are checked when it is run.
    pub fn prepare(&self, sql: impl Sql) -> Result<Statement> {
        let statement = sql.statement()?;
        let may_need_values = |error: &crate::Error| match error.kind() {
            ErrorKind::Type => !statement.parameters().is_empty(),
            kind => kind == ErrorKind::Parameter,
        };
        match statement.plan(
            &self.database.environment_on(self.transactions.view()),
            &self.database.extensions(),
        ) {
            Err(error) if !may_need_values(&error) => Err(error),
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

    /// Runs a query, and gives an iterator of what `read` makes of each row.
    ///
    /// ```
    /// # let mut session = scrollql::Database::in_memory().session();
    /// let sql = "SELECT value * value FROM generate_series(1, ?)";
    /// let squares: Vec<i64> = session.query_map(sql, [3], |row| row.get(0))?.collect::<Result<_, _>>()?;
    /// assert_eq!(squares, [1, 4, 9]);
    /// # Ok::<(), scrollql::Error>(())
    /// ```
    pub fn query_map<T, S: Sql, P: Into<Params>, F: FnMut(RowRef<'_>) -> Result<T>>(
        &mut self,
        sql: S,
        params: P,
        read: F,
    ) -> Result<impl Iterator<Item = Result<T>> + use<T, S, P, F>> {
        Ok(self.query(sql, params)?.map(read))
    }

    /// Opens a cursor over a query, whose order is completed to a total one. `options` may be just
    /// a [`CursorModel`](crate::CursorModel). If that model cannot be had, the cursor's
    /// [`plan`](Cursor::plan) says which it has, and why.
    ///
    /// The cursor outlives the session and its transaction, and once it is open it has a
    /// [cancel token](Cursor::cancel_token) of its own, with no deadline.
    pub fn cursor(
        &mut self,
        sql: impl Sql,
        options: impl Into<CursorOptions>,
        params: impl Into<Params>,
    ) -> Result<Cursor> {
        self.with_statement(sql, params, |session, statement, bindings| {
            let mut environment = session
                .environment(session.transactions.view(), bindings)
                .with_cancel(session.running.child());
            let plan = statement.plan_cursor(
                options.into(),
                &environment,
                &session.database.extensions(),
            )?;
            Variables::new(&mut session.cursors, session.timeout)
                .bind(plan.parameters(), &mut environment.bindings)?;
            session.open_cursor(&plan, environment).inspect(|cursor| cursor.cancel_token().detach())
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
        let statement = sql.statement()?;
        let finder =
            request.condition().map(|condition| statement.with_condition(condition)).transpose();
        let finder = finder.map_err(|error| error.within("in the condition to find"))?;
        self.with_statement(
            finder.as_ref().unwrap_or(&statement),
            params,
            |session, _, bindings| {
                let snapshot = match &request.snapshot {
                    None => session.transactions.view(),
                    Some(given) if given.is_of(session.database.store()) => given.clone(),
                    Some(_) => bail!(Invalid, "the page's snapshot is of another database"),
                };
                let environment = session.environment(snapshot, bindings);
                session.read_page(&statement, finder.as_ref(), request, environment)
            },
        )
    }

    fn with_statement<T>(
        &mut self,
        sql: impl Sql,
        params: impl Into<Params>,
        run: impl FnOnce(&mut Self, &Statement, Bindings) -> Result<T>,
    ) -> Result<T> {
        self.start_statement()?;
        let statement = sql.statement()?;
        let outcome = params.into().bind(&statement).and_then(|bound| {
            self.lock_for(&statement)?;
            run(self, &statement, bound)
        });
        outcome.map_err(|error| match error.kind() {
            ErrorKind::InvalidToken => error,
            _ => error.or_at(statement.place()),
        })
    }

    fn start_statement(&mut self) -> Result<()> {
        self.cancel.reset();
        let Some(timeout) = self.timeout else {
            self.running = self.cancel.clone();
            return Ok(());
        };
        self.running = self.cancel.child();
        self.running.cancel_after(timeout)
    }

    /// Limits the time of each later statement, up to the reading of its last row, as
    /// `SET statement_timeout` does. The [database's own limit](crate::Options::statement_timeout)
    /// holds too. One that runs out fails with [`ErrorKind::TimedOut`].
    pub fn set_timeout(&mut self, timeout: Option<Duration>) {
        self.timeout = timeout.into_iter().chain(self.database.statement_timeout).min();
        self.executors = if self.timeout.is_none() {
            ExecutorCache::enabled()
        } else {
            ExecutorCache::default()
        };
    }

    /// The definitions as the session sees them, with those of its own transaction.
    pub fn catalog(&self) -> Arc<Catalog> {
        Arc::clone(self.transactions.view().catalog())
    }

    /// The database that the session belongs to.
    pub fn database(&self) -> &Database {
        &self.database
    }

    /// Whether BEGIN has been run, and neither COMMIT nor ROLLBACK since.
    pub fn is_in_transaction(&self) -> bool {
        self.transactions.is_open()
    }

    /// That of the open transaction, or else of the next.
    pub fn isolation(&self) -> Isolation {
        self.transactions.settings().isolation
    }

    /// Whether a write would now be refused, because of `READ ONLY` or [`forbid_writes`](Self::forbid_writes).
    pub fn is_read_only(&self) -> bool {
        self.transactions.settings().is_read_only
    }

    /// Has the session refuse every write from now on. No SQL can undo that.
    pub fn forbid_writes(&mut self) {
        self.transactions.forbids_writes = true;
    }

    /// Has the session refuse SQL that names a file from now on, whatever its
    /// [database allows](crate::Options::allows_file_access).
    pub fn forbid_file_access(&mut self) {
        self.database.allows_file_access = false;
    }

    /// The names of its declared cursors, in lower case and in no order.
    pub fn cursor_names(&self) -> impl Iterator<Item = &str> {
        self.cursors.names()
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
