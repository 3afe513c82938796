//! A DB-API cursor.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use parking_lot::Mutex;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyList, PyTuple};
use pyo3::{PyTraverseError, PyVisit};
use scrollql::{CancelToken, CursorModel, Fields, Script, Statement};

use crate::arrow::Export;
use crate::connection::{Connection, RowFactory, changes_rows};
use crate::error::{Error, Result, warn};
use crate::handle::{Handle, Resource};
use crate::parameters::values_for;
use crate::reader::Reader;

const MODELS: [(&str, CursorModel); 4] = [
    ("static", CursorModel::Static),
    ("keyset", CursorModel::Keyset),
    ("dynamic", CursorModel::Dynamic),
    ("fast_forward", CursorModel::FastForward),
];

/// Runs statements, and fetches their rows. `Connection.cursor` makes one.
#[pyclass(frozen, weakref, module = "scrollql")]
pub(crate) struct Cursor {
    /// The connection that made the cursor.
    #[pyo3(get)]
    connection: Py<Connection>,
    model: Option<CursorModel>,
    last: Mutex<Outcome>,
    arraysize: AtomicUsize,
    is_closed: AtomicBool,
    row_factory: RowFactory,
}

/// What the last statement gave.
#[derive(Default)]
struct Outcome {
    /// Present if it has columns.
    result: Option<Executed>,
    changed: Option<u64>,
}

#[derive(Clone)]
struct Executed {
    reader: Arc<Handle<Reader>>,
    statement: Statement,
}

/// The seven items that DB-API gives for each column, of which the name and the type are known.
pub(crate) fn description<'py>(py: Python<'py>, fields: &Fields) -> PyResult<Bound<'py, PyTuple>> {
    let unknown = None::<u32>;
    let columns = fields.iter().map(|field| {
        (field.name(), field.data_type().to_string(), unknown, unknown, unknown, unknown, unknown)
    });
    PyTuple::new(py, columns)
}

impl Cursor {
    pub(crate) fn new(connection: &Bound<'_, Connection>, model: Option<&str>) -> Result<Self> {
        let named =
            |name: &str| match MODELS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)) {
                Some((_, model)) => Ok(*model),
                None => Err(PyValueError::new_err(format!(
                    "there is no cursor model {name:?}; use static, keyset, dynamic or fast_forward"
                ))),
            };
        let row_factory = RowFactory::default();
        row_factory.set(connection.get().row_factory(connection.py()));
        Ok(Self {
            connection: connection.clone().unbind(),
            model: model.map(named).transpose()?,
            last: Mutex::default(),
            arraysize: 1.into(),
            is_closed: false.into(),
            row_factory,
        })
    }

    /// Makes a statement's rows the cursor's result. `cancel` is what stops their reading.
    pub(crate) fn show(
        &self,
        py: Python<'_>,
        statement: Statement,
        reader: Reader,
        cancel: CancelToken,
    ) -> Result<()> {
        if !reader.fields.is_empty() {
            let reader = self.connection.get().adopt(py, "cursor's result", reader, cancel)?;
            let old = self.last.lock().result.replace(Executed { reader, statement });
            drop(old);
        }
        Ok(())
    }

    /// Forgets the last result. An Arrow stream of it can still be read to its end.
    fn reset(&self) -> Result<&Connection> {
        self.require_open()?;
        let old = std::mem::take(&mut *self.last.lock());
        drop(old);
        Ok(self.connection.get())
    }

    fn require_open(&self) -> Result<()> {
        if self.is_closed.load(Relaxed) {
            Err(Error::misuse("the cursor is closed"))
        } else {
            Ok(())
        }
    }

    #[inline]
    fn reader(&self) -> Result<Option<Arc<Handle<Reader>>>> {
        self.require_open()?;
        Ok(self.last.lock().result.as_ref().map(|result| Arc::clone(&result.reader)))
    }

    fn require_result(&self) -> Result<Executed> {
        self.require_open()?;
        self.last
            .lock()
            .result
            .clone()
            .ok_or_else(|| Error::misuse("the last statement gave no result"))
    }

    fn export(&self, py: Python<'_>) -> Result<Export<'_>> {
        let Executed { reader, statement } = self.require_result()?;
        let fields = reader.with(py, |reader| Ok(reader.fields.clone()))?;
        Ok(Export {
            connection: self.connection.get(),
            statement,
            fields,
            source: Box::new(reader),
        })
    }

    /// Passes so many rows at most to `accept`.
    #[inline]
    fn fetch<'py>(
        this: &Bound<'py, Self>,
        mut wanted: usize,
        mut accept: impl FnMut(Bound<'py, PyAny>) -> PyResult<()>,
    ) -> Result<()> {
        let py = this.py();
        let Some(reader) = this.get().reader()? else {
            return this.get().connection.get().session.with(py, |_| Ok(()));
        };
        loop {
            let has_ended = reader.with(py, |reader| {
                while wanted > 0
                    && let Some(row) = reader.pop_row(py)?
                {
                    accept(row.into_any())?;
                    wanted -= 1;
                }
                Ok(reader.has_ended())
            })?;
            if wanted == 0 || has_ended || !reader.run(py, |reader| reader.read_more(wanted))? {
                return Ok(());
            }
            py.check_signals()?;
        }
    }

    /// The factory is called when the result is no longer locked, since it may use the cursor.
    fn fetch_list<'py>(this: &Bound<'py, Self>, wanted: usize) -> Result<Bound<'py, PyList>> {
        let rows = PyList::empty(this.py());
        Self::fetch(this, wanted, |row| rows.append(row))?;
        if let Some(factory) = this.get().row_factory.get(this.py()) {
            for (position, row) in rows.iter().enumerate() {
                rows.set_item(position, factory.call1(this.py(), (this, row))?)?;
            }
        }
        Ok(rows)
    }
}

#[pymethods]
impl Cursor {
    /// Runs one statement. The parameters are a sequence for `?` and `$1`, or a mapping for `:name`.
    #[pyo3(signature = (sql, parameters = None))]
    pub(crate) fn execute<'py>(
        this: Bound<'py, Self>,
        sql: &str,
        parameters: Option<&Bound<'py, PyAny>>,
    ) -> Result<Bound<'py, Self>> {
        let py = this.py();
        let cursor = this.get();
        let connection = cursor.reset()?;
        let statement = connection.statement(py, sql)?;
        let values = values_for(&statement, parameters)?;
        let mut changed = None;
        let mut warnings = Vec::new();
        let (reader, cancel) = connection.session.run(py, |session| {
            if let Some(model) = cursor.model.filter(|_| statement.is_query()) {
                let opened = session.cursor(&statement, model, values)?;
                let cancel = opened.cancel_token().clone();
                return Ok((Reader::of_cursor(opened), cancel));
            }
            let begins = |statement: &Statement| connection.needs_transaction(statement);
            let rows = connection.query(session, &statement, values.into(), begins)?;
            changed = (changes_rows(&statement) || rows.changed() > 0).then(|| rows.changed());
            warnings = rows.warnings().to_vec();
            let mut reader = Reader::of_rows(rows);
            reader.start()?;
            Ok((reader, session.cancel_token().clone()))
        })?;
        cursor.last.lock().changed = changed;
        cursor.show(py, statement, reader, cancel)?;
        warn(py, &warnings)?;
        Ok(this)
    }

    /// Runs a statement that writes, once for each set of parameters. If each run would commit by itself, they commit
    /// together instead.
    fn executemany<'py>(
        this: Bound<'py, Self>,
        sql: &str,
        parameters: &Bound<'py, PyAny>,
    ) -> Result<Bound<'py, Self>> {
        let py = this.py();
        let connection = this.get().reset()?;
        let statement = connection.statement(py, sql)?;
        if !statement.writes() {
            return Err(Error::misuse("executemany takes only a statement that writes"));
        }
        let commits = !connection.in_transaction(py)? && !connection.needs_transaction(&statement);
        let run = |given: PyResult<Bound<'py, PyAny>>| {
            py.check_signals()?;
            let values = values_for(&statement, Some(&given?))?;
            connection.session.run(py, |session| {
                Ok(connection.query(session, &statement, values.into(), |_| true)?.changed())
            })
        };
        let changed: Result<u64> = parameters.try_iter()?.map(run).sum();
        if commits {
            if changed.is_ok() { connection.commit(py)? } else { connection.rollback(py)? }
        }
        this.get().last.lock().changed = Some(changed?);
        Ok(this)
    }

    /// Runs statements that are separated by semicolons, up to the first that fails. Outside a transaction, each
    /// commits by itself.
    fn executescript<'py>(this: Bound<'py, Self>, script: &str) -> Result<Bound<'py, Self>> {
        let py = this.py();
        let connection = this.get().reset()?;
        let mut statements = Script::from(script);
        let begins = |statement: &Statement| statement.writes() && connection.is_in_block();
        while let Some(warnings) = connection.session.run(py, |session| {
            let Some(statement) = statements.next().transpose()? else { return Ok(None) };
            let mut rows = connection.query(session, &statement, ().into(), begins)?;
            while rows.next()?.is_some() {}
            Ok(Some(rows.warnings().to_vec()))
        })? {
            warn(py, &warnings)?;
            py.check_signals()?;
        }
        Ok(this)
    }

    /// The next row, or `None` after the last.
    fn fetchone<'py>(this: &Bound<'py, Self>) -> Result<Option<Bound<'py, PyAny>>> {
        let mut found = None;
        Self::fetch(this, 1, |row| {
            found = Some(row);
            Ok(())
        })?;
        match (found, this.get().row_factory.get(this.py())) {
            (Some(row), Some(factory)) => Ok(Some(factory.bind(this.py()).call1((this, row))?)),
            (row, _) => Ok(row),
        }
    }

    /// A list of the next `size` rows, or of fewer at the end. The default is `arraysize`.
    #[pyo3(signature = (size = None))]
    fn fetchmany<'py>(this: &Bound<'py, Self>, size: Option<isize>) -> Result<Bound<'py, PyList>> {
        let size = size.map_or(Ok(this.get().arraysize()), usize::try_from);
        Self::fetch_list(this, size.map_err(|_| PyValueError::new_err("size cannot be negative"))?)
    }

    /// A list of all the rows that are left.
    fn fetchall<'py>(this: &Bound<'py, Self>) -> Result<Bound<'py, PyList>> {
        Self::fetch_list(this, usize::MAX)
    }

    /// Moves by `value` rows, or with `mode="absolute"` to just before that row, counted from 0.
    #[pyo3(signature = (value, mode = "relative"))]
    fn scroll(&self, py: Python<'_>, value: i128, mode: &str) -> Result<()> {
        let scroll = match mode {
            "relative" => Reader::scroll_by,
            "absolute" => Reader::scroll_to,
            _ => {
                return Err(
                    PyValueError::new_err("mode must be \"relative\" or \"absolute\"").into()
                );
            }
        };
        self.require_result()?.reader.run(py, |reader| scroll(reader, value))
    }

    /// Frees the result. The cursor cannot be used again.
    fn close(&self, py: Python<'_>) -> Result<()> {
        self.is_closed.store(true, Relaxed);
        let result = self.last.lock().result.take();
        result.map_or(Ok(()), |result| result.reader.close(py))
    }

    /// For each column of the result, its name, the name of its type, and five times `None`.
    #[getter]
    fn description<'py>(&self, py: Python<'py>) -> Result<Option<Bound<'py, PyTuple>>> {
        let Ok(Some(reader)) = self.reader() else { return Ok(None) };
        reader.with(py, |reader| Ok(Some(description(py, &reader.fields)?)))
    }

    /// The names of the result's columns.
    #[getter]
    fn columns<'py>(&self, py: Python<'py>) -> Result<Bound<'py, PyTuple>> {
        let Some(reader) = self.reader()? else { return Ok(PyTuple::empty(py)) };
        reader.with(py, |reader| {
            let names = match reader.names.take() {
                Some(names) => names.into_bound(py),
                None => PyTuple::new(py, reader.fields.iter().map(|field| field.name()))?,
            };
            reader.names = Some(names.clone().unbind());
            Ok(names)
        })
    }

    /// The rows that the statement changed, or those of a static or keyset cursor's result. Otherwise -1.
    #[getter]
    fn rowcount(&self, py: Python<'_>) -> Result<i128> {
        let changed = self.last.lock().changed;
        let (None, Ok(Some(reader))) = (changed, self.reader()) else {
            return Ok(changed.map_or(-1, i128::from));
        };
        reader.run(py, |reader| match reader.cursor() {
            Some(cursor) if matches!(cursor.model(), CursorModel::Static | CursorModel::Keyset) => {
                Ok(cursor.count()?.try_into().unwrap_or(i128::MAX))
            }
            _ => Ok(-1),
        })
    }

    /// The position of the next row to be fetched, counted from 0, if it is known.
    #[getter]
    fn rownumber(&self, py: Python<'_>) -> Result<Option<u128>> {
        self.reader()?.map_or(Ok(None), |reader| reader.run(py, Reader::position))
    }

    /// The model that the result has, which differs from the one asked for if the query does not allow that.
    #[getter]
    fn model(&self, py: Python<'_>) -> Result<Option<&'static str>> {
        let actual = |reader: &mut Reader| Ok(reader.cursor().map(|cursor| cursor.model()));
        let model = self.reader()?.map_or(Ok(self.model), |reader| reader.with(py, actual))?;
        Ok(MODELS.iter().find(|(_, known)| Some(*known) == model).map(|(name, _)| *name))
    }

    /// The table rows and index entries that the query has looked at so far.
    #[getter]
    fn rows_read(&self, py: Python<'_>) -> Result<u64> {
        self.reader()?.map_or(Ok(0), |reader| reader.with(py, |reader| Ok(reader.rows_read())))
    }

    /// Always `None`. Use `INSERT ... RETURNING id`.
    #[getter]
    fn lastrowid(&self) -> Option<i64> {
        None
    }

    /// How many rows `fetchmany` gives by default.
    #[getter]
    fn arraysize(&self) -> usize {
        self.arraysize.load(Relaxed)
    }

    #[setter]
    fn set_arraysize(&self, rows: usize) {
        self.arraysize.store(rows, Relaxed);
    }

    /// If set, it is called with the cursor and each row's tuple, and what it returns is fetched.
    #[getter]
    fn row_factory(&self, py: Python<'_>) -> Option<Py<PyAny>> {
        self.row_factory.get(py)
    }

    #[setter]
    fn set_row_factory(&self, factory: Option<Py<PyAny>>) {
        self.row_factory.set(factory);
    }

    /// Does nothing, as DB-API allows.
    #[pyo3(signature = (_sizes, /))]
    fn setinputsizes(&self, _sizes: Py<PyAny>) {}

    /// Does nothing, as DB-API allows.
    #[pyo3(signature = (_size, _column = None, /))]
    fn setoutputsize(&self, _size: Py<PyAny>, _column: Option<Py<PyAny>>) {}

    fn __arrow_c_schema__<'py>(&self, py: Python<'py>) -> Result<Bound<'py, PyCapsule>> {
        self.export(py)?.schema_capsule(py)
    }

    /// The rows that are left. Reading the stream fetches them.
    #[pyo3(signature = (requested_schema = None))]
    fn __arrow_c_stream__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<&Bound<'py, PyCapsule>>,
    ) -> Result<Bound<'py, PyCapsule>> {
        self.export(py)?.stream_capsule(py, requested_schema)
    }

    fn __iter__(this: Bound<'_, Self>) -> Bound<'_, Self> {
        this
    }

    fn __next__<'py>(this: &Bound<'py, Self>) -> Result<Option<Bound<'py, PyAny>>> {
        Self::fetchone(this)
    }

    fn __enter__(this: Bound<'_, Self>) -> Bound<'_, Self> {
        this
    }

    #[pyo3(signature = (_kind, _error, _traceback, /))]
    fn __exit__(
        &self,
        py: Python<'_>,
        _kind: Py<PyAny>,
        _error: Py<PyAny>,
        _traceback: Py<PyAny>,
    ) -> Result<()> {
        self.close(py)
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.connection)?;
        self.row_factory.traverse(&visit)
    }

    fn __clear__(&self) {
        self.row_factory.set(None);
    }
}
