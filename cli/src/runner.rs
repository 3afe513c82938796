//! Running statements as their text arrives.

use std::io::{self, Read};
use std::time::Instant;

use encoding_rs_io::DecodeReaderBytesBuilder;
use scrollql::{Error, Place, Script, Session, Statement};

use crate::output::Printer;

/// Why work has ended early.
pub(crate) enum Stop {
    /// Still to be reported.
    Failed(Error),
    Output(io::Error),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

impl From<io::Error> for Stop {
    fn from(error: io::Error) -> Self {
        Self::Output(error)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum OnError {
    Stop,
    Continue,
}

pub(crate) struct Runner<'a> {
    session: Session,
    printer: &'a mut Printer,
    on_error: OnError,
}

pub(crate) fn cannot_read(name: &str, error: io::Error) -> Error {
    Error::from(error).within(format_args!("cannot read {name}"))
}

impl<'a> Runner<'a> {
    pub(crate) fn new(session: Session, printer: &'a mut Printer, on_error: OnError) -> Self {
        Self { session, printer, on_error }
    }

    /// Runs a script in UTF-8, or in whatever its byte-order mark says.
    pub(crate) fn stream(&mut self, name: Option<&str>, source: impl Read) -> Result<(), Stop> {
        let mut source =
            DecodeReaderBytesBuilder::new().strip_bom(true).utf8_passthru(true).build(source);
        let (mut script, mut buffer) = (Script::default(), vec![0; 64 << 10]);
        loop {
            match source.read(&mut buffer) {
                Ok(0) => {
                    script.finish();
                    return self.run_ready(name, &mut script);
                }
                Ok(length) => script.push(&buffer[..length]),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(cannot_read(name.unwrap_or("the input"), error).into()),
            }
            self.run_ready(name, &mut script)?;
        }
    }

    /// Runs the statements that are complete.
    pub(crate) fn run_ready(
        &mut self,
        name: Option<&str>,
        script: &mut Script,
    ) -> Result<(), Stop> {
        for statement in script {
            let error = match statement.map_err(Stop::from).and_then(|parsed| self.run(&parsed)) {
                Err(Stop::Failed(error)) => match (name, error.place()) {
                    (Some(name), Some(Place::Sql { .. })) => error.within(name),
                    _ => error,
                },
                outcome => {
                    outcome?;
                    continue;
                }
            };
            match self.on_error {
                OnError::Stop => return Err(error.into()),
                OnError::Continue => self.printer.error(&error.to_string()),
            }
        }
        Ok(())
    }

    pub(crate) fn finish(self) {
        if self.session.is_in_transaction() {
            self.printer.warn("the input ended inside a transaction, which is rolled back");
        }
    }

    fn run(&mut self, statement: &Statement) -> Result<(), Stop> {
        let started = Instant::now();
        self.printer.result(&mut self.session.query(statement, ())?, started)
    }
}
