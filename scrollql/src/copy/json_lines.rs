//! Rows as JSON Lines.

use std::io::{BufWriter, Write};

use super::distinct_names;
use crate::{Field, Fields, Json, Result, RowRef, Rows, ValueRef};

/// Makes an object of each row, with its members in the order of the columns.
#[derive(Debug)]
#[doc(hidden)]
pub struct JsonLines {
    keys: Vec<Json>,
    line: String,
}

impl JsonLines {
    pub fn new(fields: &Fields) -> Self {
        let names = distinct_names(fields.iter().map(Field::name));
        Self {
            keys: names.iter().map(|name| Json::of(ValueRef::Text(name))).collect(),
            line: String::new(),
        }
    }

    /// It has no line break.
    pub fn line(&mut self, row: RowRef<'_>) -> Result<&str> {
        self.line.clear();
        for (key, value) in self.keys.iter().zip(row.values()) {
            let before = if self.line.is_empty() { "{" } else { "," };
            self.line.extend([before, key.as_str(), ":", Json::of(value?).as_str()]);
        }
        self.line.push('}');
        Ok(&self.line)
    }
}

pub(super) fn write(rows: &mut Rows, out: impl Write) -> Result<u64> {
    let mut out = BufWriter::new(out);
    let mut lines = JsonLines::new(rows.fields());
    let mut written = 0;
    while let Some(row) = rows.next()? {
        writeln!(out, "{}", lines.line(row)?)?;
        written += 1;
    }
    out.flush()?;
    Ok(written)
}
