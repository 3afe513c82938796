//! The rows behind a `scrollql.List` and all its slices: a static cursor, read by ranges.

use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyDict, PyList, PyTuple};
use pyo3::{PyTraverseError, PyVisit};
use scrollql::{Cursor, CursorModel, Fetch, Refresh, Statement, Value};

use crate::arrow::Export;
use crate::chunk::Chunk;
use crate::connection::Connection;
use crate::cursor::description;
use crate::error::{Error, Result};
use crate::handle::{Handle, Resource};
use crate::parameters::values_for;

/// A query's rows as of one moment.
#[pyclass(frozen, module = "scrollql._native")]
pub(crate) struct Snapshot {
    pub(crate) connection: Py<Connection>,
    pub(crate) statement: Statement,
    pub(crate) values: Vec<Value>,
    pub(crate) cursor: Arc<Handle<Cursor>>,
}

/// Positions from 0, as in a Python `range`. Those past the last row are left out when they are read.
#[derive(Clone, Copy, FromPyObject)]
pub(crate) struct Positions {
    start: i128,
    stop: i128,
    step: i128,
}

impl Positions {
    fn len(self) -> u128 {
        let is_empty = self.start.cmp(&self.stop) != 0.cmp(&self.step);
        if is_empty { 0 } else { self.start.abs_diff(self.stop).div_ceil(self.step.unsigned_abs()) }
    }

    /// Reads the first few, and drops them from the range.
    pub(crate) fn next_chunk(&mut self, cursor: &mut Cursor) -> Result<Option<Chunk>> {
        let wanted = usize::try_from(self.len()).unwrap_or(usize::MAX);
        if wanted == 0 {
            return Ok(None);
        }
        if self.start == 0 && self.step == 1 {
            // From before its first row, a cursor may choose a plan for reading many.
            cursor.fetch(Fetch::Absolute(0))?;
        }
        let first = self.start.saturating_add(1);
        let current = if cursor.is_before_first() { Some(0) } else { cursor.position()? };
        let goes_on =
            current.is_some_and(|row| row.cast_signed().checked_add(self.step) == Some(first));
        let batch = match goes_on {
            true => cursor.fetch_batch(Fetch::Relative(self.step), wanted)?,
            false => cursor.fetch_batch(Fetch::Absolute(first), 1)?,
        };
        let Some(batch) = batch else { return Ok(None) };
        self.start = self.start.saturating_add(self.step.saturating_mul(batch.len() as i128));
        Ok(Some(Chunk::of(&batch, cursor.fields())?))
    }
}

/// Some positions of a list, as a source of Arrow batches.
pub(crate) struct Selection {
    pub(crate) cursor: Arc<Handle<Cursor>>,
    pub(crate) positions: Positions,
}

fn adopt(py: Python<'_>, connection: &Connection, cursor: Cursor) -> Result<Arc<Handle<Cursor>>> {
    let cancel = cursor.cancel_token().clone();
    connection.adopt(py, "list", cursor, cancel)
}

impl Snapshot {
    fn export(&self, py: Python<'_>, positions: Positions) -> Result<Export<'_>> {
        Ok(Export {
            connection: self.connection.get(),
            statement: self.statement.clone(),
            fields: self.cursor.with(py, |cursor| Ok(cursor.fields().clone()))?,
            source: Box::new(Selection { cursor: Arc::clone(&self.cursor), positions }),
        })
    }

    pub(crate) fn data(&self, py: Python<'_>) -> Result<scrollql::storage::Snapshot> {
        self.cursor.with(py, |cursor| Ok(cursor.snapshot()?.clone()))
    }
}

#[pymethods]
impl Snapshot {
    #[new]
    fn new(
        connection: Bound<'_, Connection>,
        sql: &str,
        parameters: Option<&Bound<'_, PyAny>>,
    ) -> Result<Self> {
        let py = connection.py();
        let statement = connection.get().statement(py, sql)?;
        if !statement.is_query() {
            return Err(Error::misuse(format!(
                "only a query can be a list, not {}",
                statement.command_tag()
            )));
        }
        let values = values_for(&statement, parameters)?;
        let cursor = connection.get().session.run(py, |session| {
            Ok(session.cursor(&statement, CursorModel::Static, values.clone())?)
        })?;
        let cursor = adopt(py, connection.get(), cursor)?;
        Ok(Self { connection: connection.unbind(), statement, values, cursor })
    }

    fn count(&self, py: Python<'_>) -> Result<u128> {
        self.cursor.run(py, |cursor| Ok(cursor.count()?))
    }

    /// Whether there is a row at a position, which may be far cheaper to learn than the count.
    fn has(&self, py: Python<'_>, position: i128) -> Result<bool> {
        self.cursor.run(py, |cursor| {
            Ok(cursor.fetch(Fetch::Absolute(position.saturating_add(1)))?.is_some())
        })
    }

    fn read<'py>(&self, py: Python<'py>, mut positions: Positions) -> Result<Bound<'py, PyList>> {
        let rows = PyList::empty(py);
        while let Some(mut chunk) = self.cursor.run(py, |cursor| positions.next_chunk(cursor))? {
            while let Some(row) = chunk.pop(py)? {
                rows.append(row)?;
            }
        }
        Ok(rows)
    }

    /// The latest snapshot, and the positions that changed unless those are very many. This one stays as it is.
    fn refreshed<'py>(&self, py: Python<'py>) -> Result<(Self, Option<Bound<'py, PyDict>>)> {
        let connection = self.connection.get();
        let cursor = adopt(py, connection, self.cursor.run(py, |cursor| Ok(cursor.try_clone()?))?)?;
        let mut changes = None;
        if let Refresh::Changes(found) = cursor.run(py, |cursor| Ok(cursor.refresh()?))? {
            let by_kind = changes.insert(PyDict::new(py));
            for (kind, rows) in [
                ("removed", found.removed),
                ("inserted", found.inserted),
                ("updated", found.updated),
            ] {
                by_kind.set_item(kind, Vec::from_iter(rows.iter().map(|row| row - 1)))?;
            }
        }
        let latest = Self {
            connection: self.connection.clone_ref(py),
            statement: self.statement.clone(),
            values: self.values.clone(),
            cursor,
        };
        Ok((latest, changes))
    }

    fn close(&self, py: Python<'_>) -> Result<()> {
        self.cursor.close(py)
    }

    #[getter]
    fn description<'py>(&self, py: Python<'py>) -> Result<Bound<'py, PyTuple>> {
        self.cursor.with(py, |cursor| Ok(description(py, cursor.fields())?))
    }

    #[getter]
    fn rows_read(&self, py: Python<'_>) -> Result<u64> {
        self.cursor.with(py, |cursor| Ok(cursor.rows_read()))
    }

    /// The same in every copy of the file, whatever is written to either.
    #[getter]
    fn database_id(&self, py: Python<'_>) -> Result<u128> {
        self.connection.get().session.with(py, |session| {
            let secret = session.database().store().secret("ScrollQL database id 1");
            Ok(u128::from_be_bytes(secret.as_chunks().0[0]))
        })
    }

    #[getter]
    fn version(&self, py: Python<'_>) -> Result<u64> {
        Ok(self.data(py)?.version())
    }

    #[getter]
    fn commit_id(&self, py: Python<'_>) -> Result<u64> {
        Ok(self.data(py)?.commit_id())
    }

    fn arrow_schema<'py>(
        &self,
        py: Python<'py>,
        positions: Positions,
    ) -> Result<Bound<'py, PyCapsule>> {
        self.export(py, positions)?.schema_capsule(py)
    }

    fn arrow_stream<'py>(
        &self,
        py: Python<'py>,
        positions: Positions,
        requested_schema: Option<&Bound<'py, PyCapsule>>,
    ) -> Result<Bound<'py, PyCapsule>> {
        self.export(py, positions)?.stream_capsule(py, requested_schema)
    }

    /// A page as of this snapshot. The request is a `scrollql._page.Request`.
    fn page<'py>(&self, request: &Bound<'py, PyAny>) -> Result<Bound<'py, PyDict>> {
        crate::page::of_snapshot(self, request)
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.connection)
    }
}
