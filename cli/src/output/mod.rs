//! Printing results and errors.

mod csv;
mod fit;
mod json;
pub(crate) mod table;
mod text;
mod vertical;

use std::io::{self, BufWriter, IsTerminal, Stdout, Write};
use std::time::Instant;

use scrollql::csv::{CsvFormat, Encoder};
use scrollql::planner::Excerpt;
use scrollql::{Error, ErrorKind, Page, Rows, Session, Statement};
pub(crate) use text::{counted, fitted, grouped, printable, shortened};
use unicode_width::UnicodeWidthStr;

use self::table::Ends;
use crate::stop::Stop;

const ROWS_ON_A_TERMINAL: usize = 40;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub(crate) enum Format {
    /// Aligned columns, for people
    #[value(aliases = ["box", "column", "duckbox"])]
    Table,
    /// A line for each value, for wide rows
    #[value(alias = "line")]
    Vertical,
    /// A header line and then the rows, as COPY reads them
    Csv,
    /// CSV with a ' before any text that a spreadsheet would take for a formula, a number or a date
    Spreadsheet,
    /// One object on one line for each statement
    Json,
    /// One object on one line for each row
    #[value(aliases = ["jsonlines", "ndjson"])]
    Jsonl,
}

/// What standard output leads to.
#[derive(Clone, Copy, PartialEq)]
enum Reader {
    Terminal,
    Program,
}

pub(crate) struct Printer {
    pub(crate) format: Format,
    /// A table of more rows shows only its head and tail, unless this is 0.
    pub(crate) most_rows: usize,
    pub(crate) shows_cost: bool,
    reader: Reader,
    out: BufWriter<Stdout>,
    /// Whether a JSON line has been begun, which an error must then finish.
    is_mid_line: bool,
    has_failed: bool,
    /// Whether some error has said that the file is damaged.
    pub(crate) has_met_damage: bool,
}

impl Printer {
    pub(crate) fn new(format: Format) -> Self {
        let (reader, most_rows) = if io::stdout().is_terminal() {
            (Reader::Terminal, ROWS_ON_A_TERMINAL)
        } else {
            (Reader::Program, 0)
        };
        let out = BufWriter::with_capacity(64 << 10, io::stdout());
        Self {
            format,
            most_rows,
            shows_cost: false,
            reader,
            out,
            is_mid_line: false,
            has_failed: false,
            has_met_damage: false,
        }
    }

    pub(crate) fn has_failed(&self) -> bool {
        self.has_failed
    }

    /// Prints the result of a statement as its rows come, and flushes it.
    pub(crate) fn result(
        &mut self,
        rows: &mut Rows,
        started: Instant,
        session: &mut Session,
        statement: &Statement,
    ) -> Result<(), Stop> {
        let mut read_for_ends = 0;
        let outcome = match self.format {
            _ if let Some(format) = rows.csv_format().filter(|_| self.format != Format::Json) => {
                let format = format.clone();
                csv::copy(&mut self.out, rows, &format, self.reader)
            }
            Format::Table => self.table(rows, session, statement).map(|read| read_for_ends = read),
            Format::Vertical if rows.fields().is_empty() || rows.explanation().is_some() => {
                self.table(rows, session, statement).map(drop)
            }
            Format::Vertical => vertical::write(&mut self.out, rows),
            Format::Jsonl => json::write_lines(&mut self.out, rows),
            Format::Csv | Format::Spreadsheet => {
                let mut format = CsvFormat::default();
                format.is_for_spreadsheet = self.format == Format::Spreadsheet;
                csv::write(&mut self.out, rows, Encoder::new(format), self.reader)
            }
            Format::Json => json::write(&mut self.out, rows, started, "", &mut self.is_mid_line),
        };
        self.out.flush()?;
        if self.format != Format::Json {
            rows.warnings().iter().for_each(|warning| self.warn(warning));
        }
        outcome?;
        let time = started.elapsed().as_secs_f64() * 1e3;
        let read = rows.rows_read() + read_for_ends;
        let cost = || format!("{time:.3} ms, {} read", counted(read, "row"));
        match self.format {
            Format::Table | Format::Vertical if self.shows_cost => {
                self.say(&format!("time: {}", cost()))?
            }
            Format::Csv | Format::Spreadsheet | Format::Jsonl if self.shows_cost => {
                to_stderr("time", &cost())
            }
            _ => {}
        }
        Ok(())
    }

    /// Returns the rows that it read beyond those of `rows`.
    fn table(
        &mut self,
        rows: &mut Rows,
        session: &mut Session,
        statement: &Statement,
    ) -> Result<u64, Stop> {
        if rows.explanation().is_some() {
            while let Some(row) = rows.next()? {
                self.say(row.get(0)?)?;
            }
        } else if rows.fields().is_empty() {
            if rows.changed() > 0 {
                writeln!(self.out, "({} affected)", counted(rows.changed(), "row"))?;
            }
        } else if self.most_rows == 0 {
            let count = table::write_rows(&mut self.out, rows)?;
            writeln!(self.out, "({})", counted(count, "row"))?;
        } else {
            let ends = Ends::of(rows, self.most_rows, session, statement)?;
            let rows_read = ends.rows_read;
            let size = ratatui::crossterm::terminal::size()
                .ok()
                .filter(|(width, _)| self.reader == Reader::Terminal && *width > 0);
            ends.write(
                &mut self.out,
                rows.fields(),
                size.map_or(usize::MAX, |(width, _)| width.into()),
            )?;
            return Ok(rows_read);
        }
        Ok(0)
    }

    /// Prints a page, which is always JSON.
    pub(crate) fn page(&mut self, mut page: Page, started: Instant) -> Result<(), Stop> {
        let members = json::page_members(&page);
        json::write(&mut self.out, &mut page.rows, started, &members, &mut self.is_mid_line)?;
        Ok(self.out.flush()?)
    }

    /// Prints some lines.
    pub(crate) fn say(&mut self, text: &str) -> io::Result<()> {
        for line in text.lines() {
            match self.reader {
                Reader::Terminal => {
                    writeln!(self.out, "{}", printable(&line.replace('\t', "    ")))
                }
                Reader::Program => writeln!(self.out, "{line}"),
            }?;
        }
        self.out.flush()
    }

    /// Reports a failed statement: in JSON as its line of output, and otherwise on standard error.
    pub(crate) fn error(&mut self, error: &Error, excerpt: Option<Excerpt>) {
        self.has_failed = true;
        self.has_met_damage |= error.kind() == ErrorKind::Corrupt;
        let message = error.to_string();
        let is_mid_line = std::mem::take(&mut self.is_mid_line);
        let mut as_json = || {
            self.out.write_all(if is_mid_line { b"]," } else { b"{" })?;
            json::end_with_error(&mut self.out, &message)?;
            self.out.flush()
        };
        if self.format != Format::Json || as_json().is_err() {
            self.complain(&message);
            excerpt.iter().for_each(point_into);
        }
    }

    /// Reports a failure on standard error, whatever the format.
    pub(crate) fn complain(&mut self, message: &str) {
        self.has_failed = true;
        to_stderr("error", message);
    }

    pub(crate) fn warn(&self, message: &str) {
        to_stderr("warning", message);
    }
}

/// If these fail too, there is nowhere left to say so.
fn to_stderr(label: &str, message: &str) {
    writeln!(io::stderr(), "{label}: {}", printable(message)).ok();
}

fn point_into(Excerpt { before, after, .. }: &Excerpt) {
    const COLUMNS: usize = 36;
    let shown = |text: String| fitted(&printable(&text.replace('\t', " ")), COLUMNS);
    let length = before.chars().count();
    let near = String::from_iter(before.chars().skip(length.saturating_sub(COLUMNS)));
    let before = format!(
        "{}{}",
        if length > COLUMNS { "…" } else { "" },
        printable(&near.replace('\t', " "))
    );
    let after = shown(after.chars().take(2 * COLUMNS).collect());
    writeln!(io::stderr(), "  {before}{after}\n  {}^", " ".repeat(before.width())).ok();
}
