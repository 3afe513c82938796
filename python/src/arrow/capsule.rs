//! The capsules in which Python passes Arrow's C structures. This is all of the crate's `unsafe` code.

use std::ffi::CStr;

use arrow_array::RecordBatchReader;
use arrow_array::ffi_stream::{FFI_ArrowArrayStream, RecordBatchStreamReader};
use arrow_schema::Schema;
use arrow_schema::ffi::FFI_ArrowSchema;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use super::failed;
use crate::error::Result;

const SCHEMA: &CStr = c"arrow_schema";
const STREAM: &CStr = c"arrow_array_stream";

pub(super) fn of_schema<'py>(py: Python<'py>, schema: &Schema) -> Result<Bound<'py, PyCapsule>> {
    Ok(PyCapsule::new_with_value(py, FFI_ArrowSchema::try_from(schema).map_err(failed)?, SCHEMA)?)
}

pub(super) fn of_stream(
    py: Python<'_>,
    batches: impl RecordBatchReader + Send + 'static,
) -> Result<Bound<'_, PyCapsule>> {
    Ok(PyCapsule::new_with_value(py, FFI_ArrowArrayStream::new(Box::new(batches)), STREAM)?)
}

#[expect(unsafe_code, reason = "the structure comes from C")]
pub(super) fn read_schema(capsule: &Bound<'_, PyCapsule>) -> Result<Schema> {
    let pointer = capsule.pointer_checked(Some(SCHEMA))?;
    // SAFETY: By Arrow's PyCapsule interface, a capsule of this name points to an `ArrowSchema` for as long as it
    // lives. It is only read, and no Python code runs meanwhile.
    let schema = unsafe { pointer.cast::<FFI_ArrowSchema>().as_ref() };
    Ok(Schema::try_from(schema).map_err(failed)?)
}

#[expect(unsafe_code, reason = "the structure comes from C")]
pub(super) fn take_stream(capsule: &Bound<'_, PyCapsule>) -> Result<RecordBatchStreamReader> {
    let pointer = capsule.pointer_checked(Some(STREAM))?;
    // SAFETY: A capsule of this name points to an `ArrowArrayStream`, which its consumer may move. `from_raw` leaves a
    // released one in its place, so the capsule's destructor does nothing.
    let stream = unsafe { FFI_ArrowArrayStream::from_raw(pointer.cast().as_ptr()) };
    let batches = capsule.py().detach(|| RecordBatchStreamReader::try_new(stream));
    Ok(batches
        .map_err(|error| failed(error).within("the Arrow stream cannot be read as a table"))?)
}
