//! Printing results and errors.

mod csv;
mod json;
pub(crate) mod table;

use std::io::{self, BufWriter, Stdout, Write};
use std::time::Instant;

use scrollql::{Page, Rows};

use crate::runner::Stop;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub(crate) enum Format {
    /// Aligned columns, for people
    Table,
    /// A header line and then the rows, as COPY reads them
    Csv,
    /// One object on one line for each statement
    Json,
}

pub(crate) struct Printer {
    format: Format,
    out: BufWriter<Stdout>,
    /// Whether a JSON line has been begun, which an error must then finish.
    is_mid_line: bool,
    has_failed: bool,
}

impl Printer {
    pub(crate) fn new(format: Format) -> Self {
        let out = BufWriter::with_capacity(64 << 10, io::stdout());
        Self { format, out, is_mid_line: false, has_failed: false }
    }

    pub(crate) fn has_failed(&self) -> bool {
        self.has_failed
    }

    /// Prints a result as its rows come, and flushes it.
    pub(crate) fn result(&mut self, rows: &mut Rows, started: Instant) -> Result<(), Stop> {
        let outcome = match self.format {
            Format::Table => table::write(&mut self.out, rows),
            Format::Csv => csv::write(&mut self.out, rows),
            Format::Json => json::write(&mut self.out, rows, started, "", &mut self.is_mid_line),
        };
        self.out.flush()?;
        if self.format != Format::Json {
            rows.warnings().iter().for_each(|warning| self.warn(warning));
        }
        outcome
    }

    /// Prints a page, which is always JSON.
    pub(crate) fn page(&mut self, mut page: Page, started: Instant) -> Result<(), Stop> {
        let members = json::page_members(&page);
        json::write(&mut self.out, &mut page.rows, started, &members, &mut self.is_mid_line)?;
        Ok(self.out.flush()?)
    }

    /// Reports a failed statement: in JSON as its line of output, and otherwise on standard error.
    pub(crate) fn error(&mut self, message: &str) {
        self.has_failed = true;
        let is_mid_line = std::mem::take(&mut self.is_mid_line);
        let mut as_json = || {
            self.out.write_all(if is_mid_line { b"]," } else { b"{" })?;
            json::end_with_error(&mut self.out, message)?;
            self.out.flush()
        };
        if self.format != Format::Json || as_json().is_err() {
            self.complain(message);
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

fn to_stderr(label: &str, message: &str) {
    // If this fails too, there is nowhere left to say so.
    writeln!(io::stderr(), "{label}: {}", table::printable(message)).ok();
}
