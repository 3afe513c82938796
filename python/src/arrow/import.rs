//! Loading a table from an Arrow stream.

use arrow_array::RecordBatchReader;
use arrow_array::ffi_stream::RecordBatchStreamReader;
use arrow_schema::SchemaRef;
use parking_lot::Mutex;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;
use scrollql::storage::TableName;
use scrollql::{Place, Value};

use super::values::{Decoder, sql_type};
use super::{capsule, failed};
use crate::connection::Connection;
use crate::error::{Error, Result, warn};

/// A stream that is about to be loaded.
#[pyclass(frozen, module = "scrollql._native")]
pub(crate) struct ArrowSource {
    schema: SchemaRef,
    /// `None` once it has been read.
    batches: Mutex<Option<RecordBatchStreamReader>>,
}

#[pymethods]
impl ArrowSource {
    #[new]
    fn new(stream: &Bound<'_, PyCapsule>) -> Result<Self> {
        let batches = capsule::take_stream(stream)?;
        Ok(Self { schema: batches.schema(), batches: Some(batches).into() })
    }

    /// The name of each column, and the SQL type that holds its values.
    fn columns(&self) -> Result<Vec<(String, String)>> {
        let columns =
            self.schema.fields().iter().map(|field| Ok((field.name().clone(), sql_type(field)?)));
        columns.collect()
    }

    /// Adds the rows to the columns of the same names, as one statement, and returns how many there were.
    fn append_to(
        &self,
        connection: &Bound<'_, Connection>,
        schema: &str,
        table: &str,
    ) -> Result<u64> {
        let batches =
            self.batches.lock().take().ok_or_else(|| Error::misuse("the stream has been read"))?;
        let fields = self.schema.fields();
        let names = Vec::from_iter(fields.iter().map(|field| field.name().as_str()));
        let mut decoders = Vec::from_iter(fields.iter().map(|_| Decoder::default()));
        let added = connection.get().session.run(connection.py(), |session| {
            let cancel = session.cancel_token().clone();
            let mut number = 0;
            Ok(session.append_columns(TableName::new(schema, table), &names, |appender| {
                for batch in batches {
                    let batch = batch.map_err(failed)?;
                    for row in 0..batch.num_rows() {
                        cancel.check()?;
                        number += 1;
                        let cells = decoders.iter_mut().zip(fields).zip(batch.columns());
                        let values = cells.map(|((decoder, field), array)| {
                            let value = decoder.value(field, array, row);
                            value.map_err(|error| {
                                error.within(format_args!("column {}", field.name()))
                            })
                        });
                        let values: Result<Vec<Value>, _> = values.collect();
                        appender.push(values.map_err(|error| error.at(Place::Row(number)))?)?;
                    }
                }
                Ok(())
            })?)
        })?;
        connection.get().add_changes(added);
        let truncated = decoders.iter().zip(&names).filter(|(decoder, _)| decoder.has_truncated);
        let warnings = truncated.map(|(_, name)| {
            format!("column {name} had nanoseconds, which were cut to microseconds")
        });
        warn(connection.py(), &Vec::from_iter(warnings))?;
        Ok(added)
    }
}
