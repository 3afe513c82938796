//! Results as aligned tables.

use std::collections::VecDeque;
use std::io::Write;
use std::time::{Duration, Instant};

use comfy_table::{CellAlignment, Table, presets};
use scrollql::{Field, Fields, PageRequest, Result, RowRef, Rows, Session, Statement};
use unicode_width::UnicodeWidthStr;

use super::fit::{self, Need};
use super::{counted, fitted, printable, shortened};
use crate::stop::Stop;

/// Aligning needs all the rows at once, so a long result is printed as several tables.
const ROWS_PER_TABLE: usize = 1000;
/// The characters of one value in a table that is abridged.
const LONGEST_CELL: usize = 200;

type Cells = Vec<String>;

fn cells(row: RowRef<'_>, longest: usize) -> Result<Cells> {
    row.values().map(|value| Ok(shortened(value?, longest))).collect()
}

fn table(fields: &Fields, rows: impl IntoIterator<Item = Cells>) -> Table {
    let mut table = Table::new();
    table.load_style(presets::UTF8_FULL_CONDENSED);
    table.set_header(fields.iter().map(|field| printable(field.name())));
    for (column, field) in table.column_iter_mut().zip(fields.iter()) {
        if field.data_type().is_numeric() {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    table.add_rows(rows);
    table
}

/// Returns how many rows there were.
pub(crate) fn write_rows(out: &mut impl Write, rows: &mut Rows) -> Result<u64, Stop> {
    let mut count = 0;
    loop {
        let mut part = Vec::new();
        while part.len() < ROWS_PER_TABLE
            && let Some(row) = rows.next()?
        {
            part.push(cells(row, usize::MAX)?);
        }
        let length = part.len();
        if length > 0 || count == 0 {
            writeln!(out, "{}", table(rows.fields(), part))?;
        }
        count += length as u64;
        if length < ROWS_PER_TABLE {
            return Ok(count);
        }
    }
}

/// The first and last rows of a result.
#[derive(Default)]
pub(super) struct Ends {
    head: Vec<Cells>,
    tail: VecDeque<Cells>,
    count: u128,
    /// Beyond those of the statement's own run.
    pub(super) rows_read: u64,
}

impl Ends {
    /// Keeps `most` rows. A query that goes on for long is left, and its ends are fetched as pages.
    pub(super) fn of(
        rows: &mut Rows,
        most: usize,
        session: &mut Session,
        statement: &Statement,
    ) -> Result<Self> {
        const ALWAYS_READ: u128 = 10_000;
        let mut ends = Self::default();
        let started = Instant::now();
        let mut patience = None;
        let in_head = most.div_ceil(2);
        let in_tail = most / 2;
        while let Some(row) = rows.next()? {
            // The pages will take again whatever came before the first row.
            let patience =
                *patience.get_or_insert_with(|| Duration::from_millis(20) + 4 * started.elapsed());
            ends.count += 1;
            if ends.head.len() < in_head {
                ends.head.push(cells(row, LONGEST_CELL)?);
                continue;
            }
            ends.tail.push_back(cells(row, LONGEST_CELL)?);
            if ends.tail.len() > in_tail {
                ends.tail.pop_front();
                if ends.count > ALWAYS_READ && statement.is_query() && started.elapsed() > patience
                {
                    return Self::by_pages(in_head, in_tail, session, statement);
                }
            }
        }
        Ok(ends)
    }

    fn by_pages(
        in_head: usize,
        in_tail: usize,
        session: &mut Session,
        statement: &Statement,
    ) -> Result<Self> {
        let first = session.page(statement, (), &PageRequest::first(in_head).with_total())?;
        let last = session.page(statement, (), &PageRequest::last(in_tail.max(1)))?;
        Ok(Self {
            rows_read: first.rows.rows_read() + last.rows.rows_read(),
            count: first.total.unwrap_or(0),
            head: first.rows.map(|row| cells(row, LONGEST_CELL)).collect::<Result<_>>()?,
            tail: last
                .rows
                .map(|row| cells(row, LONGEST_CELL))
                .take(in_tail)
                .collect::<Result<_>>()?,
        })
    }

    /// `room` is the width that the table may take.
    pub(super) fn write(
        self,
        out: &mut impl Write,
        fields: &Fields,
        room: usize,
    ) -> std::io::Result<()> {
        let shown = self.head.len() + self.tail.len();
        let mut remark = counted(self.count, "row");
        let gap = (self.count > shown as u128).then(|| vec!["⋮".into(); fields.len()]);
        if gap.is_some() {
            remark += &format!(", {shown} shown; .rows 0 shows all, and .browse scrolls");
        }
        let rows = Vec::from_iter(self.head.into_iter().chain(gap).chain(self.tail));
        let need = |(column, field): (usize, &Field)| Need {
            width: rows
                .iter()
                .map(|row| row[column].width())
                .fold(printable(field.name()).width(), usize::max),
            can_be_cut: !field.data_type().is_numeric() && !field.data_type().is_temporal(),
        };
        let widths = fit::widths(&Vec::from_iter(fields.iter().enumerate().map(need)), room);
        let left_out = widths.iter().filter(|width| width.is_none()).count();
        let marker = widths.iter().position(Option::is_none);
        let fitted_cell = |column: usize, text: &str| match widths[column] {
            Some(width) => Some(fitted(text, width)),
            None => (marker == Some(column)).then(|| "…".into()),
        };
        let fitted_field = |(column, field): (usize, &Field)| {
            Some(Field::new(&fitted_cell(column, &printable(field.name()))?, field.data_type()))
        };
        let fitted_row = |row: &Cells| {
            row.iter().enumerate().filter_map(|(column, text)| fitted_cell(column, text)).collect()
        };
        let fields = fields.iter().enumerate().filter_map(fitted_field).collect();
        writeln!(out, "{}\n({remark})", table(&fields, rows.iter().map(fitted_row)))?;
        if left_out > 0 {
            writeln!(
                out,
                "({} left out; .mode vertical shows all)",
                counted(left_out as u64, "column")
            )?;
        }
        Ok(())
    }
}
