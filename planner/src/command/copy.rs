//! COPY, as far as it can be planned without opening its file.

use std::path::PathBuf;
use std::sync::Arc;

use scrollql_engine::storage::Table;
use scrollql_engine::{Plan, Program};

use super::Checks;

/// A `COPY ... FROM` statement.
#[derive(Debug)]
#[non_exhaustive]
pub struct CopyFrom {
    /// The table to load.
    pub table: Arc<Table>,
    /// For each field of the file, the position of its column.
    pub columns: Vec<usize>,
    /// For each column of the table, its value if the file has no field for it.
    pub defaults: Program,
    /// The table's checks.
    pub checks: Checks,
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
    /// How the file is to be written.
    pub format: CsvFormat,
}

/// How a CSV file is written.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CsvFormat {
    /// Whether the first line names the columns. The default is false.
    pub has_header: bool,
    /// The default is a comma.
    pub delimiter: u8,
    /// The default is a double quote.
    pub quote: u8,
    /// The text that, without quotes, means NULL. The default is empty.
    pub null: String,
    /// The name of the encoding. The default is UTF-8, or what a byte-order mark says.
    pub encoding: Option<String>,
}

impl Default for CsvFormat {
    fn default() -> Self {
        Self {
            has_header: false,
            delimiter: b',',
            quote: b'"',
            null: String::new(),
            encoding: None,
        }
    }
}
