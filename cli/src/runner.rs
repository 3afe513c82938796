//! Running statements as their text arrives.

use std::io::{self, Read};
use std::time::Instant;

use scrollql::csv::Decoded;
use scrollql::planner::Excerpt;
use scrollql::{Error, ErrorKind, Place, Script, Session, Statement};

use crate::interrupt;
use crate::output::Printer;
use crate::stop::Stop;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum OnError {
    Stop,
    Continue,
}

pub(crate) struct Runner<'a> {
    pub(crate) session: Session,
    pub(crate) printer: &'a mut Printer,
    /// What to say at the first statement that writes.
    pub(crate) warning_for_write: Option<&'static str>,
    on_error: OnError,
    /// How many inputs are being read, one within another.
    depth: usize,
}

/// One input, as far as it has come.
#[derive(Default)]
pub(crate) struct Feed<'n> {
    name: Option<&'n str>,
    script: Script,
    is_mid_line: bool,
    /// A line that begins with a dot, or with a backslash as in psql, until it ends.
    command: Option<Vec<u8>>,
}

impl Feed<'_> {
    pub(crate) fn is_mid_statement(&self) -> bool {
        self.script.is_mid_statement()
    }
}

pub(crate) fn cannot_read(name: &str, error: io::Error) -> Error {
    Error::from(error).within(format_args!("cannot read {name}"))
}

impl<'a> Runner<'a> {
    pub(crate) fn new(session: Session, printer: &'a mut Printer, on_error: OnError) -> Self {
        Self { session, printer, warning_for_write: None, on_error, depth: 0 }
    }

    /// Runs a script in UTF-8, or in whatever its byte-order mark says.
    pub(crate) fn stream(&mut self, name: Option<&str>, source: impl Read) -> Result<(), Stop> {
        const DEEPEST: usize = 20;
        if self.depth == DEEPEST {
            return Err(Error::new(
                ErrorKind::Limit,
                format!("files may .read each other {DEEPEST} deep"),
            )
            .into());
        }
        self.depth += 1;
        let outcome = self.read_all(Feed { name, ..Feed::default() }, source);
        self.depth -= 1;
        outcome
    }

    fn read_all(&mut self, mut feed: Feed<'_>, source: impl Read) -> Result<(), Stop> {
        let mut source = Decoded::new(source, None);
        let mut buffer = vec![0; 64 << 10];
        loop {
            match source.read(&mut buffer) {
                Ok(0) => {
                    self.run_command(&mut feed)?;
                    feed.script.finish();
                    return self.run_ready(&mut feed);
                }
                Ok(length) => self.feed(&mut feed, &buffer[..length])?,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => {
                    return Err(cannot_read(feed.name.unwrap_or("the input"), error).into());
                }
            }
        }
    }

    /// Takes more of an input, and runs what is then complete.
    pub(crate) fn feed(&mut self, feed: &mut Feed<'_>, bytes: &[u8]) -> Result<(), Stop> {
        for piece in bytes.split_inclusive(|byte| *byte == b'\n') {
            if !feed.is_mid_line
                && !feed.is_mid_statement()
                && matches!(piece.trim_ascii_start(), [b'.' | b'\\', ..])
            {
                feed.command = Some(Vec::new());
            }
            feed.is_mid_line = !piece.ends_with(b"\n");
            match &mut feed.command {
                Some(line) => line.extend_from_slice(piece),
                None => feed.script.push(piece),
            }
            if !feed.is_mid_line {
                self.run_command(feed)?;
            }
            self.run_ready(feed)?;
        }
        Ok(())
    }

    fn run_command(&mut self, feed: &mut Feed<'_>) -> Result<(), Stop> {
        let Some(line) = feed.command.take() else { return Ok(()) };
        // It counts as a line in the places of later errors.
        feed.script.push(b"\n");
        match self.dot_command(String::from_utf8_lossy(&line).trim()) {
            Err(Stop::Failed(error)) => self.report(&error, None),
            outcome => outcome,
        }
    }

    fn run_ready(&mut self, feed: &mut Feed<'_>) -> Result<(), Stop> {
        while let Some(statement) = feed.script.next() {
            match statement.map_err(Stop::from).and_then(|parsed| self.run(&parsed)) {
                Err(Stop::Failed(error)) => {
                    let excerpt = error.place().and_then(|place| feed.script.excerpt(place));
                    let error = match (feed.name, error.place()) {
                        (Some(name), Some(Place::Sql { .. })) => error.within(name),
                        _ => error,
                    };
                    self.report(&error, excerpt.filter(|_| !interrupt::is_pending()))?;
                }
                outcome => outcome?,
            }
        }
        Ok(())
    }

    fn report(&mut self, error: &Error, excerpt: Option<Excerpt>) -> Result<(), Stop> {
        self.printer.error(error, excerpt);
        if self.on_error == OnError::Stop || interrupt::is_pending() {
            Err(Stop::Reported)
        } else {
            Ok(())
        }
    }

    pub(crate) fn finish(self) {
        if self.session.is_in_transaction() {
            self.printer.warn("the input ended inside a transaction, which is rolled back");
        }
    }

    fn run(&mut self, statement: &Statement) -> Result<(), Stop> {
        if interrupt::is_pending() {
            return Err(Error::new(ErrorKind::Cancelled, "the rest was cancelled").into());
        }
        if let Some(warning) = self.warning_for_write.take_if(|_| statement.writes()) {
            self.printer.warn(warning);
        }
        let started = Instant::now();
        let mut rows = self.session.query(statement, ())?;
        self.printer.result(&mut rows, started, &mut self.session, statement)
    }
}
