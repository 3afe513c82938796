//! Pages by token.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use scrollql::{PageRequest, Params, Statement, Value};

use crate::connection::Connection;
use crate::cursor::Cursor;
use crate::error::Result;
use crate::list::Snapshot;
use crate::parameters::{as_mapping, is_numbered, to_parameter, values_for, values_in_order};
use crate::reader::Reader;

/// The fields of a `scrollql._page.Request`.
#[derive(FromPyObject)]
struct Request<'py> {
    size: usize,
    after: Option<String>,
    before: Option<String>,
    at: Option<u128>,
    last: bool,
    total: bool,
    encrypt: bool,
    condition: Option<String>,
    condition_parameters: Option<Bound<'py, PyAny>>,
}

impl Request<'_> {
    fn for_engine(&self) -> PyResult<PageRequest> {
        let size = self.size;
        let mut request = match (&self.condition, &self.after, &self.before, self.at, self.last) {
            (None, None, None, at, false) => PageRequest::at(at.unwrap_or(0), size),
            (None, None, None, None, true) => PageRequest::last(size),
            (None, Some(after), None, None, false) => PageRequest::after(after, size),
            (None, None, Some(before), None, _) => PageRequest::before(before, size),
            (None, Some(after), Some(before), None, false) => {
                PageRequest::between(after, before, size)
            }
            (None, Some(after), Some(before), None, true) => {
                PageRequest::last_between(after, before, size)
            }
            (Some(condition), None, None, None, false) => PageRequest::find(condition, size),
            (Some(condition), Some(after), None, None, false) => {
                PageRequest::find_after(after, condition, size)
            }
            (Some(condition), None, Some(before), None, false) => {
                PageRequest::find_before(before, condition, size)
            }
            _ => {
                return Err(PyValueError::new_err(
                    "a page begins at one place: give one of after, at and last",
                ));
            }
        };
        if self.total {
            request = request.with_total();
        }
        Ok(if self.encrypt { request.with_encrypted_tokens() } else { request })
    }

    /// The query's values, and then the condition's. The two need not have the same style of parameter.
    fn params(&self, statement: &Statement, values: Vec<Value>) -> Result<Params> {
        let Some(given) = &self.condition_parameters else { return Ok(values.into()) };
        let mapping = as_mapping(given);
        let in_order = if mapping.is_some() { Vec::new() } else { values_in_order(given)? };
        let names = statement.parameters().iter().map(|parameter| parameter.name());
        let mut params = match names.clone().all(is_numbered) {
            true => Params::from([values, in_order].concat()),
            false => names
                .zip(values)
                .fold(in_order.into(), |all: Params, (name, value)| all.and(name, value)),
        };
        let Some(mapping) = mapping else { return Ok(params) };
        for item in mapping.items()? {
            let (name, object): (String, Bound<'_, PyAny>) = item.extract()?;
            if statement.parameters().iter().any(|own| own.name().eq_ignore_ascii_case(&name)) {
                let message = format!(
                    "the query has a parameter :{name} too; give the condition's another name"
                );
                return Err(PyValueError::new_err(message).into());
            }
            params = params.and(&name, to_parameter(&object, &name)?);
        }
        Ok(params)
    }
}

pub(crate) fn of_query<'py>(
    connection: &Bound<'py, Connection>,
    sql: &str,
    parameters: Option<&Bound<'py, PyAny>>,
    request: &Bound<'py, PyAny>,
) -> Result<Bound<'py, PyDict>> {
    let request: Request<'_> = request.extract()?;
    let statement = connection.get().statement(connection.py(), sql)?;
    let params = request.params(&statement, values_for(&statement, parameters)?)?;
    read(connection, statement, params, &request.for_engine()?)
}

pub(crate) fn of_snapshot<'py>(
    snapshot: &Snapshot,
    request: &Bound<'py, PyAny>,
) -> Result<Bound<'py, PyDict>> {
    let py = request.py();
    let request: Request<'_> = request.extract()?;
    let params = request.params(&snapshot.statement, snapshot.values.clone())?;
    let request = request.for_engine()?.as_of(snapshot.data(py)?);
    read(snapshot.connection.bind(py), snapshot.statement.clone(), params, &request)
}

/// The fields of the page by name, with a cursor for its rows.
fn read<'py>(
    connection: &Bound<'py, Connection>,
    statement: Statement,
    params: Params,
    request: &PageRequest,
) -> Result<Bound<'py, PyDict>> {
    let py = connection.py();
    let page = connection
        .get()
        .session
        .run(py, |session| Ok(session.page(&statement, params, request)?))?;
    let cursor = Cursor::new(connection, None)?;
    cursor.show(py, statement, Reader::of_rows(page.rows), scrollql::CancelToken::default())?;
    let fields = PyDict::new(py);
    fields.set_item("cursor", cursor)?;
    fields.set_item("next", page.next)?;
    fields.set_item("previous", page.previous)?;
    fields.set_item("start", page.start)?;
    fields.set_item("end", page.end)?;
    fields.set_item("total", page.total)?;
    fields.set_item("offset", page.offset)?;
    Ok(fields)
}
