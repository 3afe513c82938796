//! COPY: CSV files into tables, and queries into CSV files.

mod csv;
mod load;
mod save;

use encoding_rs::{Encoding, UTF_8};
pub(crate) use load::load;
pub(crate) use save::save;
use scrollql_engine::bail;
use scrollql_planner::CsvFormat;

use crate::Result;

/// The encoding that a format names, unless that is UTF-8.
fn encoding_of(format: &CsvFormat) -> Result<Option<&'static Encoding>> {
    let Some(name) = &format.encoding else { return Ok(None) };
    match Encoding::for_label(name.to_lowercase().replace("win1", "windows-1").as_bytes()) {
        Some(encoding) => Ok(Some(encoding).filter(|encoding| *encoding != UTF_8)),
        None => bail!(UnknownName, "no encoding named {name}"),
    }
}
