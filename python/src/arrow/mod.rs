//! Results as Arrow C streams, and such streams as rows for a table. Both follow Arrow's PyCapsule interface, so
//! neither needs pyarrow.

mod arrays;
mod capsule;
mod export;
mod import;
mod schema;
mod values;

use scrollql::DateTime;

pub(crate) use self::export::Export;
pub(crate) use self::import::ArrowSource;

const EPOCH: DateTime = DateTime::constant(1970, 1, 1, 0, 0, 0, 0);

/// The key of a field's metadata that names its extension type, and the two such types that SQL has.
const EXTENSION: &str = "ARROW:extension:name";
const UUID_EXTENSION: &str = "arrow.uuid";
const JSON_EXTENSION: &str = "arrow.json";

fn failed(error: arrow_schema::ArrowError) -> scrollql::Error {
    crate::error::unrepresentable(error.to_string())
}
