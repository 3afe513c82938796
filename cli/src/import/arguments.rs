//! The command line of `scrollql import`.

use std::path::{Path, PathBuf};

use scrollql::DataType;
use scrollql::csv::{DateOrder, DecimalMark, Existing, ImportOptions, Sign};

use crate::resources::Resources;

#[derive(clap::Args)]
pub(crate) struct ImportArguments {
    /// The database file, created on first use
    #[arg(value_name = "DB")]
    pub(super) database: PathBuf,

    /// CSV, JSON, JSON Lines, Parquet, xlsx, a SQLite database or a dump, perhaps compressed; - for standard input
    #[arg(value_name = "FILE", required = true)]
    pub(super) files: Vec<PathBuf>,

    #[command(flatten)]
    pub(super) resources: Resources,

    #[command(flatten)]
    pub(super) choices: Choices,
}

/// The words after `.import`.
#[derive(clap::Parser)]
#[command(name = ".import", no_binary_name = true, disable_help_flag = true)]
pub(super) struct DotArguments {
    #[arg(value_name = "FILE", required = true)]
    pub(super) files: Vec<PathBuf>,

    #[command(flatten)]
    pub(super) choices: Choices,
}

/// How to import a file.
#[derive(clap::Args, Clone, Default)]
pub(super) struct Choices {
    /// The table's name, for all the files [default: each file's]. Of a SQLite database, the one table to take
    #[arg(long, value_name = "NAME")]
    pub(super) table: Option<String>,

    /// Of a workbook, the one sheet to take
    #[arg(long, value_name = "NAME")]
    pub(super) sheet: Option<String>,

    /// Drop a table of the same name first
    #[arg(long)]
    pub(super) replace: bool,

    /// Add the rows to a table that exists, matching columns by name
    #[arg(long, conflicts_with_all = ["replace", "types"])]
    pub(super) append: bool,

    #[command(flatten)]
    pub(super) csv: CsvArguments,
}

#[derive(clap::Args, Clone, Default, PartialEq)]
#[command(next_help_heading = "For CSV, where the file does not show it")]
pub(super) struct CsvArguments {
    /// What 03/04/2024 means: dmy, mdy or ymd
    #[arg(long, value_name = "ORDER", value_parser = date_order)]
    date_order: Option<DateOrder>,

    /// What stands before a fraction: point or comma
    #[arg(long, value_name = "MARK", value_parser = decimal_mark)]
    decimal: Option<DecimalMark>,

    /// Such as windows-1251 or shift_jis
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,

    /// One character, tab or none
    #[arg(long, value_name = "CHARACTER", value_parser = sign)]
    delimiter: Option<Sign>,

    /// One character, or none [default: "]
    #[arg(long, value_name = "CHARACTER", value_parser = sign)]
    quote: Option<Sign>,

    /// The character that makes text of a delimiter or a quote after it, such as '\' [default: none]
    #[arg(long, value_name = "CHARACTER", value_parser = sign)]
    escape: Option<Sign>,

    /// The lines that come before the header
    #[arg(long, value_name = "N")]
    pub(super) skip: Option<u64>,

    /// The first row, and no other, names the columns
    #[arg(long, conflicts_with = "no_header")]
    pub(super) header: bool,

    /// The first row is data
    #[arg(long)]
    pub(super) no_header: bool,

    /// A text that means NULL in every column. May be repeated
    #[arg(long = "null", value_name = "TEXT", allow_hyphen_values = true)]
    nulls: Vec<String>,

    /// A column's type, such as zip=text. May be repeated
    #[arg(long = "type", value_name = "COLUMN=TYPE", value_parser = column_type)]
    types: Vec<(String, DataType)>,

    /// Fill a row that has too few fields with NULLs
    #[arg(long)]
    pad_rows: bool,
}

impl CsvArguments {
    /// Without those that say where a table begins, which a sheet takes too.
    pub(super) fn without_layout(&self) -> Self {
        Self { skip: None, header: false, no_header: false, ..self.clone() }
    }
}

impl Choices {
    pub(super) fn csv_options(&self, file: &Path) -> ImportOptions {
        let csv = &self.csv;
        let mut options = ImportOptions::default();
        options.file_name = file.into();
        options.existing = match (self.append, self.replace) {
            (true, _) => Existing::Append,
            (_, true) => Existing::Replace,
            _ => Existing::Refuse,
        };
        options.encoding.clone_from(&csv.encoding);
        options.delimiter = csv.delimiter;
        options.quote = csv.quote;
        options.escape = csv.escape;
        options.skipped_lines = csv.skip;
        options.pads_rows = csv.pad_rows;
        options.has_header = (csv.header || csv.no_header).then_some(csv.header);
        options.decimal_mark = csv.decimal;
        options.date_order = csv.date_order;
        options.nulls = csv.nulls.clone();
        options.types = csv.types.clone();
        options
    }
}

fn date_order(text: &str) -> Result<DateOrder, &'static str> {
    match text.to_lowercase().as_str() {
        "dmy" => Ok(DateOrder::DayMonthYear),
        "mdy" => Ok(DateOrder::MonthDayYear),
        "ymd" => Ok(DateOrder::YearMonthDay),
        _ => Err("write dmy, mdy or ymd"),
    }
}

fn decimal_mark(text: &str) -> Result<DecimalMark, &'static str> {
    match text {
        "point" | "." => Ok(DecimalMark::Point),
        "comma" | "," => Ok(DecimalMark::Comma),
        _ => Err("write point or comma"),
    }
}

fn sign(text: &str) -> Result<Sign, &'static str> {
    match text.as_bytes() {
        b"none" => Ok(Sign::None),
        b"tab" | b"\\t" => Ok(Sign::Byte(b'\t')),
        [byte] if !b"\r\n".contains(byte) => Ok(Sign::Byte(*byte)),
        _ => Err("write one ASCII character, tab or none"),
    }
}

fn column_type(text: &str) -> Result<(String, DataType), String> {
    let types = DataType::ALL;
    let typed = text.rsplit_once('=').and_then(|(column, name)| {
        Some((
            column.into(),
            types.into_iter().find(|data_type| data_type.to_string().eq_ignore_ascii_case(name))?,
        ))
    });
    typed.ok_or_else(|| {
        format!(
            "write a column, = and one of {}",
            types.map(|data_type| data_type.to_string()).join(", ")
        )
    })
}
