//! COPY FROM: loading a CSV file into a table, all or nothing.

use std::fs::File;
use std::io::{BufReader, Read};

use encoding_rs_io::DecodeReaderBytesBuilder;
use scrollql_engine::{Environment, bail};
use scrollql_planner::CopyFrom;
use scrollql_storage::{Column, TableEdit, Transaction};

use super::csv::{CsvReader, CsvRecord};
use super::encoding_of;
use crate::{DataType, Error, Place, Result, Value, ValueRef};

/// Returns how many rows were loaded.
pub(crate) fn load(
    copy: &CopyFrom,
    transaction: &mut Transaction,
    environment: &Environment,
    warnings: &mut Vec<String>,
) -> Result<u64> {
    let mut defaults = copy.defaults.evaluator();
    defaults.bind(&environment.bindings)?;
    let row = defaults.values(&()).map(|value| value.map(Value::from)).collect::<Result<_>>()?;
    let mut loader = Loader {
        copy,
        reader: CsvReader::new(BufReader::new(open(copy)?), &copy.format),
        row,
        warnings,
    };
    let mut checker = copy.checks.checker(&environment.bindings)?;
    transaction
        .edit_checked(&copy.table, &mut checker, |edit| loader.load(edit, environment))
        .map_err(|error| match error.place() {
            Some(&Place::Row(line)) => error.at(Place::File { path: copy.path.clone(), line }),
            _ => error,
        })
}

/// The file as UTF-8. Bytes that claim to be UTF-8 already are passed on as they are, so that a
/// mistake in them is reported and not replaced.
fn open(copy: &CopyFrom) -> Result<impl Read> {
    let encoding = encoding_of(&copy.format)?;
    let cannot_read =
        |error| Error::from(error).within(format_args!("cannot read {}", copy.path.display()));
    let file = File::open(&copy.path).map_err(cannot_read)?;
    if file.metadata().map_err(cannot_read)?.is_dir() {
        return Err(cannot_read(std::io::ErrorKind::IsADirectory.into()));
    }
    let mut decoder = DecodeReaderBytesBuilder::new();
    Ok(decoder
        .encoding(encoding)
        .bom_override(true)
        .strip_bom(true)
        .utf8_passthru(true)
        .build(file))
}

/// Whether two names differ only in case, spaces and punctuation.
fn resembles(a: &str, b: &str) -> bool {
    let letters = |name: &str| name.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "");
    letters(a) == letters(b)
}

struct Loader<'a, R> {
    copy: &'a CopyFrom,
    reader: CsvReader<R>,
    /// The defaults, over which each record's fields are written.
    row: Vec<Value>,
    warnings: &'a mut Vec<String>,
}

impl<R: std::io::BufRead> Loader<'_, R> {
    fn load(&mut self, edit: &mut TableEdit<'_>, environment: &Environment) -> Result<u64> {
        let (mut record, mut loaded, mut is_first) = (CsvRecord::default(), 0, true);
        while self.reader.read(&mut record)? {
            environment.cancel.check()?;
            // With one column, an empty line is a row with a NULL.
            if record.is_blank() && self.copy.columns.len() > 1 {
                continue;
            }
            let at_line = |error: Error| error.at(Place::Row(record.line));
            self.check_width(&record).map_err(at_line)?;
            if std::mem::take(&mut is_first) && self.is_header(&record).map_err(at_line)? {
                continue;
            }
            self.convert(&record).map_err(at_line)?;
            edit.number_next_row(record.line);
            edit.insert(&self.row)?;
            loaded += 1;
        }
        Ok(loaded)
    }

    fn columns(&self) -> impl Iterator<Item = &Column> {
        self.copy.columns.iter().map(|position| &self.copy.table.columns()[*position])
    }

    fn check_width(&self, record: &CsvRecord) -> Result<()> {
        let (expected, found) = (self.copy.columns.len(), record.len());
        if found == expected {
            return Ok(());
        }
        let splits_right = |other: &&str| {
            record.fields().map(|field| field.text.matches(*other).count()).sum::<usize>() + 1
                == expected
        };
        match [",", ";", "\t", "|"].into_iter().find(splits_right).map(str::escape_default) {
            Some(other) => bail!(
                MalformedInput,
                "expected {expected} fields, but found {found}; try DELIMITER '{other}'"
            ),
            None => bail!(MalformedInput, "expected {expected} fields, but found {found}"),
        }
    }

    /// Fields go to columns by position. A header that says otherwise is not passed over in silence.
    fn is_header(&mut self, record: &CsvRecord) -> Result<bool> {
        let names = || record.fields().map(|field| field.text.trim());
        if !self.copy.format.has_header {
            if names().zip(self.columns()).all(|(name, column)| resembles(name, column.name())) {
                let (path, line) = (self.copy.path.display(), record.line);
                self.warnings.push(format!("line {line} of {path} looks like a header, and was loaded as a row; HEADER true would skip it"));
            }
            return Ok(false);
        }
        for (name, column) in names().zip(self.columns()) {
            if !resembles(name, column.name())
                && self.columns().any(|other| resembles(name, other.name()))
            {
                let column = column.name();
                bail!(
                    MalformedInput,
                    "the header has {name} where column {column} is expected; list the columns in the file's order after the table's name"
                );
            }
        }
        Ok(true)
    }

    fn convert(&mut self, record: &CsvRecord) -> Result<()> {
        let CopyFrom { table, columns, format, .. } = self.copy;
        for (field, position) in record.fields().zip(columns) {
            let (column, slot, text) =
                (&table.columns()[*position], &mut self.row[*position], ValueRef::Text(field.text));
            if format.encoding.is_some() && field.text.contains(char::REPLACEMENT_CHARACTER) {
                bail!(MalformedInput, "{} does not fit the ENCODING that was named", text.quoted());
            }
            match column.data_type() {
                _ if !field.is_quoted && field.text == format.null => *slot = Value::Null,
                DataType::Text => slot.assign(text),
                target => {
                    let in_column =
                        |error: Error| error.within(format_args!("column {}", column.name()));
                    *slot = text.cast(target).map_err(in_column)?;
                }
            }
        }
        Ok(())
    }
}
