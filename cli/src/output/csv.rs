//! Results as CSV that COPY reads back: NULL is an empty field, and empty text is quoted.

use std::io::{self, Write};

use scrollql::{Result, Rows, ValueRef};

use crate::runner::Stop;

pub(super) fn write(out: &mut impl Write, rows: &mut Rows) -> Result<(), Stop> {
    if rows.fields().is_empty() {
        return Ok(());
    }
    let fields = rows.fields().clone();
    // The header waits for the first row, so that a query that fails at once prints nothing.
    let mut next = rows.next()?;
    write_record(out, fields.iter().map(|field| Ok(ValueRef::Text(field.name()))))?;
    while let Some(row) = next {
        write_record(out, row.values())?;
        next = rows.next()?;
    }
    Ok(())
}

fn write_record<'v>(
    out: &mut impl Write,
    values: impl Iterator<Item = Result<ValueRef<'v>>>,
) -> Result<(), Stop> {
    for (position, value) in values.enumerate() {
        if position > 0 {
            out.write_all(b",")?;
        }
        write_field(out, value?)?;
    }
    Ok(out.write_all(b"\n")?)
}

fn write_field(out: &mut impl Write, value: ValueRef<'_>) -> io::Result<()> {
    match value {
        ValueRef::Null => Ok(()),
        ValueRef::Text(text) if text.is_empty() || text.contains([',', '"', '\r', '\n']) => {
            write!(out, "\"{}\"", text.replace('"', "\"\""))
        }
        _ => write!(out, "{value}"),
    }
}
