//! COPY, as far as it can be planned without opening its file.

use std::path::PathBuf;

use scrollql_engine::Plan;

use super::Load;
use crate::parse::CsvFormat;

/// A `COPY ... FROM` statement.
#[derive(Debug)]
#[non_exhaustive]
pub struct CopyFrom {
    /// The table, with a column for each field of the file.
    pub load: Load,
    /// The file, relative to the working directory.
    pub path: PathBuf,
    /// How the file is written.
    pub format: CsvFormat,
}

/// A `COPY ... TO` statement.
#[derive(Debug)]
#[non_exhaustive]
pub struct CopyTo {
    /// The rows to write.
    pub plan: Plan,
    /// The file, relative to the working directory.
    pub path: PathBuf,
    /// How the file is to be written, if it is CSV.
    pub format: CsvFormat,
    /// Whether it is.
    #[doc(hidden)]
    pub kind: crate::parse::FileKind,
}
