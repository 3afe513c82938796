//! Results as CSV.

use std::io::Write;

use scrollql::csv::Encoder;
use scrollql::{Rows, ValueRef};

use super::{Reader, printable};
use crate::runner::Stop;

pub(super) fn write(
    out: &mut impl Write,
    rows: &mut Rows,
    mut encoder: Encoder,
    reader: Reader,
) -> Result<(), Stop> {
    if rows.fields().is_empty() {
        return Ok(());
    }
    let mut write_line = |line: &str| match reader {
        Reader::Terminal => writeln!(out, "{}", printable(line.strip_suffix('\n').unwrap_or(line))),
        Reader::Program => out.write_all(line.as_bytes()),
    };
    let fields = rows.fields().clone();
    // The header waits for the first row, so that a query that fails at once prints nothing.
    let mut next = rows.next()?;
    write_line(encoder.line(fields.iter().map(|field| Ok(ValueRef::Text(field.name()))))?)?;
    while let Some(row) = next {
        write_line(encoder.line(row.values())?)?;
        next = rows.next()?;
    }
    Ok(())
}
