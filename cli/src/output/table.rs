//! Results as aligned tables.

use std::io::Write;

use comfy_table::{CellAlignment, Table, presets};
use scrollql::{Rows, ValueRef};

use crate::runner::Stop;

/// Aligning needs all the rows at once, so a long result is printed as several tables.
const ROWS_PER_TABLE: usize = 1000;

/// Text with its control characters escaped, so that data cannot command a terminal.
pub(crate) fn printable(text: &str) -> String {
    let mut printable = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() {
            printable.extend(character.escape_default());
        } else {
            printable.push(character);
        }
    }
    printable
}

pub(super) fn write(out: &mut impl Write, rows: &mut Rows) -> Result<(), Stop> {
    let plural = |count: u64| format!("{count} row{}", if count == 1 { "" } else { "s" });
    if !rows.fields().is_empty() {
        let count = write_rows(out, rows)?;
        writeln!(out, "({})", plural(count))?;
    } else if rows.changed() > 0 {
        writeln!(out, "({} affected)", plural(rows.changed()))?;
    }
    Ok(())
}

/// Returns how many rows there were.
pub(crate) fn write_rows(out: &mut impl Write, rows: &mut Rows) -> Result<u64, Stop> {
    let mut count = 0;
    loop {
        let mut table = Table::new();
        table.load_style(presets::UTF8_FULL_CONDENSED);
        table.set_header(rows.fields().iter().map(|field| printable(field.name())));
        for (column, field) in table.column_iter_mut().zip(rows.fields().iter()) {
            if field.data_type().is_numeric() {
                column.set_cell_alignment(CellAlignment::Right);
            }
        }
        while table.row_count() < ROWS_PER_TABLE
            && let Some(row) = rows.next()?
        {
            let cell = |value: ValueRef| printable(&value.to_string());
            table
                .add_row(row.values().map(|value| value.map(cell)).collect::<Result<Vec<_>, _>>()?);
        }
        if !table.is_empty() || count == 0 {
            writeln!(out, "{table}")?;
        }
        count += table.row_count() as u64;
        if table.row_count() < ROWS_PER_TABLE {
            return Ok(count);
        }
    }
}
