//! Results with a line for each value.

use std::io::Write;

use scrollql::Rows;
use unicode_width::UnicodeWidthStr;

use super::{counted, grouped, printable, shortened};
use crate::stop::Stop;

pub(super) fn write(out: &mut impl Write, rows: &mut Rows) -> Result<(), Stop> {
    let names = Vec::from_iter(rows.fields().iter().map(|field| printable(field.name())));
    let widest = names.iter().map(|name| name.width()).max().unwrap_or(0);
    let mut count = 0_u64;
    while let Some(row) = rows.next()? {
        count += 1;
        writeln!(out, "── row {} ──", grouped(count))?;
        for (name, value) in names.iter().zip(row.values()) {
            writeln!(
                out,
                "{name}{} │ {}",
                " ".repeat(widest - name.width()),
                shortened(value?, usize::MAX)
            )?;
        }
    }
    Ok(writeln!(out, "({})", counted(count, "row"))?)
}
