//! A DB-API connection: one session, with `sqlite3`'s rules for when a transaction begins.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use pyo3::{PyTraverseError, PyVisit};
use quick_cache::unsync::Cache;
use scrollql::storage::TableName;
use scrollql::{CancelToken, Options, Params, Rows, Session, Statement};

use crate::cursor::Cursor;
use crate::error::Result;
use crate::files::{self, Opened};
use crate::handle::{Handle, Resource, Resources, guarded};

const CACHED_STATEMENTS: usize = 128;

/// The part of `scrollql.Connection` that runs statements.
#[pyclass(frozen, subclass, module = "scrollql._native")]
pub(crate) struct Connection {
    pub(crate) session: Handle<Session>,
    resources: Resources,
    /// By their text. A statement holds its plans.
    statements: Mutex<Cache<String, Statement>>,
    autocommit: AtomicBool,
    /// How many `with` blocks of the connection are open.
    blocks: AtomicUsize,
    total_changes: AtomicU64,
    row_factory: RowFactory,
}

/// A callable that makes each row of a cursor, from the cursor and a tuple.
#[derive(Default)]
pub(crate) struct RowFactory(Mutex<Option<Py<PyAny>>>);

impl RowFactory {
    pub(crate) fn get(&self, py: Python<'_>) -> Option<Py<PyAny>> {
        self.0.lock().as_ref().map(|factory| factory.clone_ref(py))
    }

    /// The old one is dropped after the lock is, since that may run any code.
    pub(crate) fn set(&self, factory: Option<Py<PyAny>>) {
        let old = std::mem::replace(&mut *self.0.lock(), factory);
        drop(old);
    }

    pub(crate) fn traverse(&self, visit: &PyVisit<'_>) -> Result<(), PyTraverseError> {
        self.0.try_lock().map_or(Ok(()), |factory| visit.call(&*factory))
    }
}

pub(crate) fn changes_rows(statement: &Statement) -> bool {
    matches!(statement.command_tag(), "INSERT" | "UPDATE" | "DELETE")
}

impl Connection {
    pub(crate) fn statement(&self, py: Python<'_>, sql: &str) -> Result<Statement> {
        if let Some(statement) = self.statements.lock().get(sql) {
            return Ok(statement.clone());
        }
        let statement = py.detach(|| guarded(|| Ok(Statement::parse(sql)?)))?;
        self.statements.lock().insert(sql.into(), statement.clone());
        Ok(statement)
    }

    /// Makes a handle of something that the session has opened, to be closed with the connection.
    pub(crate) fn adopt<T: Send + 'static>(
        &self,
        py: Python<'_>,
        noun: &'static str,
        value: T,
        cancel: CancelToken,
    ) -> Result<Arc<Handle<T>>> {
        Ok(self.resources.add(Handle::new(noun, value, cancel, self.session.lease(py)?)))
    }

    pub(crate) fn is_in_block(&self) -> bool {
        self.blocks.load(Relaxed) > 0
    }

    /// Whether the statement's changes are to wait for a commit.
    pub(crate) fn needs_transaction(&self, statement: &Statement) -> bool {
        statement.writes() && (self.is_in_block() || !self.autocommit() && changes_rows(statement))
    }

    /// Runs a statement, in a transaction if `begins` says so. If it fails, a transaction that it began is ended.
    pub(crate) fn query(
        &self,
        session: &mut Session,
        statement: &Statement,
        params: Params,
        begins: impl FnOnce(&Statement) -> bool,
    ) -> Result<Rows> {
        let begins = !session.is_in_transaction() && begins(statement);
        if begins {
            session.execute("BEGIN", ())?;
        }
        let rows = session.query(statement, params);
        match &rows {
            Ok(rows) if statement.writes() => self.add_changes(rows.changed()),
            Err(_) if begins => session.execute("ROLLBACK", ()).map(drop)?,
            _ => {}
        }
        Ok(rows?)
    }

    pub(crate) fn add_changes(&self, rows: u64) {
        self.total_changes.fetch_add(rows, Relaxed);
    }

    fn end_transaction(&self, py: Python<'_>, sql: &str) -> Result<()> {
        self.session.run(py, |session| {
            if session.is_in_transaction() {
                session.execute(sql, ())?;
            }
            Ok(())
        })
    }
}

#[pymethods]
impl Connection {
    #[new]
    #[pyo3(signature = (path, *, autocommit = false, read_only = false, timeout = 5.0, memory = None, threads = None))]
    fn new(
        py: Python<'_>,
        path: PathBuf,
        autocommit: bool,
        read_only: bool,
        timeout: f64,
        memory: Option<usize>,
        threads: Option<usize>,
    ) -> Result<Self> {
        let mut options = Options::default();
        options.is_read_only = read_only;
        options.busy_timeout = Duration::try_from_secs_f64(timeout).map_err(|_| {
            PyValueError::new_err("timeout must be a finite number of seconds, from 0 up")
        })?;
        options.memory_bytes = memory.unwrap_or(options.memory_bytes);
        let threads = threads.map_or(Some(options.threads), NonZeroUsize::new);
        options.threads =
            threads.ok_or_else(|| PyValueError::new_err("threads must be at least 1"))?;
        let Opened { session, lease } = guarded(|| files::open(py, &path, &options))?;
        let cancel = session.cancel_token().clone();
        Ok(Self {
            session: Handle::new("connection", session, cancel, Arc::new(lease)),
            resources: Resources::default(),
            statements: Cache::new(CACHED_STATEMENTS).into(),
            autocommit: autocommit.into(),
            blocks: AtomicUsize::default(),
            total_changes: AtomicU64::default(),
            row_factory: RowFactory::default(),
        })
    }

    /// A new cursor. With no model it streams any statement's rows forward; with one it scrolls a query.
    #[pyo3(signature = (model = None))]
    fn cursor(this: &Bound<'_, Self>, model: Option<&str>) -> Result<Cursor> {
        this.get().session.with(this.py(), |_| Ok(()))?;
        Cursor::new(this, model)
    }

    /// Runs one statement on a new cursor, and returns the cursor.
    #[pyo3(signature = (sql, parameters = None))]
    fn execute<'py>(
        this: &Bound<'py, Self>,
        sql: &str,
        parameters: Option<&Bound<'py, PyAny>>,
    ) -> Result<Bound<'py, Cursor>> {
        Cursor::execute(Bound::new(this.py(), Cursor::new(this, None)?)?, sql, parameters)
    }

    /// The request is a `scrollql._page.Request`.
    fn _page<'py>(
        this: &Bound<'py, Self>,
        sql: &str,
        parameters: Option<&Bound<'py, PyAny>>,
        request: &Bound<'py, PyAny>,
    ) -> Result<Bound<'py, PyDict>> {
        crate::page::of_query(this, sql, parameters, request)
    }

    fn _is_in_block(&self) -> bool {
        self.is_in_block()
    }

    /// A name in the default schema may be that of a temporary table.
    fn _has_table(&self, py: Python<'_>, schema: &str, table: &str) -> Result<bool> {
        let catalog = self.session.with(py, |session| Ok(session.catalog()))?;
        let is_in = |schema: &str| catalog.table(TableName::new(schema, table)).is_ok();
        Ok(is_in(schema)
            || schema == TableName::DEFAULT_SCHEMA && is_in(TableName::TEMPORARY_SCHEMA))
    }

    /// Makes the changes of the open transaction durable. With none open, it does nothing.
    pub(crate) fn commit(&self, py: Python<'_>) -> Result<()> {
        self.end_transaction(py, "COMMIT")
    }

    /// Undoes the open transaction. With none open, it does nothing.
    pub(crate) fn rollback(&self, py: Python<'_>) -> Result<()> {
        self.end_transaction(py, "ROLLBACK")
    }

    /// Rolls back, closes the connection's cursors and lists, and lets go of the file.
    fn close(&self, py: Python<'_>) -> Result<()> {
        self.interrupt();
        self.session.close(py)?;
        self.resources.alive().iter().try_for_each(|resource| resource.close(py))
    }

    /// Stops what other threads are running on this connection. They get an `OperationalError`.
    fn interrupt(&self) {
        self.session.interrupt();
        self.resources.alive().iter().for_each(|resource| resource.interrupt());
    }

    /// Copies the last commit to a new file, while others go on writing.
    fn backup(&self, py: Python<'_>, path: PathBuf) -> Result<()> {
        self.session.run(py, |session| {
            Ok(session.database().store().snapshot().save_as(path, session.cancel_token())?)
        })
    }

    /// Whether a transaction is open.
    #[getter]
    pub(crate) fn in_transaction(&self, py: Python<'_>) -> Result<bool> {
        self.session.with(py, |session| Ok(session.is_in_transaction()))
    }

    /// Whether INSERT, UPDATE and DELETE commit by themselves. Turning it on commits.
    #[getter]
    fn autocommit(&self) -> bool {
        self.autocommit.load(Relaxed)
    }

    #[setter]
    fn set_autocommit(&self, py: Python<'_>, is_on: bool) -> Result<()> {
        if is_on && !self.autocommit() {
            self.commit(py)?;
        }
        self.autocommit.store(is_on, Relaxed);
        Ok(())
    }

    /// How many rows the connection has inserted, updated or deleted.
    #[getter]
    fn total_changes(&self) -> u64 {
        self.total_changes.load(Relaxed)
    }

    /// The `row_factory` that new cursors begin with.
    #[getter]
    pub(crate) fn row_factory(&self, py: Python<'_>) -> Option<Py<PyAny>> {
        self.row_factory.get(py)
    }

    #[setter]
    fn set_row_factory(&self, factory: Option<Py<PyAny>>) {
        self.row_factory.set(factory);
    }

    fn __enter__(this: Bound<'_, Self>) -> Result<Bound<'_, Self>> {
        this.get().session.with(this.py(), |_| Ok(()))?;
        this.get().blocks.fetch_add(1, Relaxed);
        Ok(this)
    }

    #[pyo3(signature = (kind, _error, _traceback, /))]
    fn __exit__(
        &self,
        kind: &Bound<'_, PyAny>,
        _error: Py<PyAny>,
        _traceback: Py<PyAny>,
    ) -> Result<()> {
        let _ = self.blocks.fetch_update(Relaxed, Relaxed, |blocks| blocks.checked_sub(1));
        if kind.is_none() { self.commit(kind.py()) } else { self.rollback(kind.py()) }
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        self.row_factory.traverse(&visit)
    }

    fn __clear__(&self) {
        self.row_factory.set(None);
    }

    /// Gives SQL a function `panic(n)` that panics, for the tests.
    #[cfg(debug_assertions)]
    fn _register_panic(&self, py: Python<'_>) -> Result<()> {
        use scrollql::DataType::Integer;
        use scrollql::engine::{Function, Signature};
        let function = Function::from_fn("panic", Signature::new([Integer], Integer), |_| {
            panic!("on purpose")
        });
        self.session.with(py, |session| {
            session.database().register_function(function);
            Ok(())
        })
    }
}
