//! Errors, as a client is told of them.

use std::io;

use pgwire::error::PgWireError;
use pgwire::messages::response::{ErrorResponse, NoticeResponse};

pub(crate) type Result<T> = std::result::Result<T, Failure>;

/// The SQLSTATE codes that the server gives of its own accord, under PostgreSQL's names for them.
pub(crate) mod code {
    pub(crate) const WARNING: &str = "01000";
    pub(crate) const CONNECTION_FAILURE: &str = "08006";
    pub(crate) const PROTOCOL_VIOLATION: &str = "08P01";
    pub(crate) const FEATURE_NOT_SUPPORTED: &str = "0A000";
    pub(crate) const CHARACTER_NOT_IN_REPERTOIRE: &str = "22021";
    pub(crate) const INVALID_PARAMETER_VALUE: &str = "22023";
    pub(crate) const INVALID_BINARY_REPRESENTATION: &str = "22P03";
    pub(crate) const BAD_COPY_FILE_FORMAT: &str = "22P04";
    pub(crate) const ACTIVE_SQL_TRANSACTION: &str = "25001";
    pub(crate) const NO_ACTIVE_SQL_TRANSACTION: &str = "25P01";
    pub(crate) const IN_FAILED_SQL_TRANSACTION: &str = "25P02";
    pub(crate) const IDLE_IN_TRANSACTION_TIMEOUT: &str = "25P03";
    pub(crate) const INVALID_SQL_STATEMENT_NAME: &str = "26000";
    pub(crate) const INVALID_AUTHORIZATION: &str = "28000";
    pub(crate) const INVALID_PASSWORD: &str = "28P01";
    pub(crate) const INVALID_CURSOR_NAME: &str = "34000";
    pub(crate) const SYNTAX_ERROR: &str = "42601";
    pub(crate) const UNDEFINED_OBJECT: &str = "42704";
    pub(crate) const DUPLICATE_CURSOR: &str = "42P03";
    pub(crate) const DUPLICATE_PREPARED_STATEMENT: &str = "42P05";
    pub(crate) const TOO_MANY_CONNECTIONS: &str = "53300";
    pub(crate) const PROGRAM_LIMIT_EXCEEDED: &str = "54000";
    pub(crate) const OBJECT_NOT_IN_PREREQUISITE_STATE: &str = "55000";
    pub(crate) const CANT_CHANGE_RUNTIME_PARAM: &str = "55P02";
    pub(crate) const QUERY_CANCELED: &str = "57014";
    pub(crate) const ADMIN_SHUTDOWN: &str = "57P01";
    pub(crate) const IDLE_SESSION_TIMEOUT: &str = "57P05";
}

#[derive(Debug)]
pub(crate) struct Failure(Box<Details>);

#[derive(Debug, Default)]
struct Details {
    sql_state: &'static str,
    message: String,
    /// Whether the connection ends with it.
    is_fatal: bool,
    /// Where the engine found it, until that is turned into a `position`.
    place: Option<scrollql::Place>,
    /// In characters of what the client sent, from 1.
    position: Option<usize>,
    context: Option<String>,
    routine: Option<&'static str>,
}

/// Returns a [`Failure`] that the connection survives.
macro_rules! fail {
    ($code:ident, $($message:tt)*) => {
        return Err($crate::failure::Failure::new($crate::failure::code::$code, format!($($message)*)))
    };
}

/// Returns a [`Failure`] that ends the connection.
macro_rules! fatal {
    ($code:ident, $($message:tt)*) => {
        return Err($crate::failure::Failure::new($crate::failure::code::$code, format!($($message)*)).fatal())
    };
}
pub(crate) use {fail, fatal};

impl Failure {
    pub(crate) fn new(sql_state: &'static str, message: impl Into<String>) -> Self {
        Self(Box::new(Details { sql_state, message: message.into(), ..Details::default() }))
    }

    /// Drivers know this error by its routine, and prepare the statement again.
    pub(crate) fn result_type_changed() -> Self {
        let mut failure =
            Self::new(code::FEATURE_NOT_SUPPORTED, "cached plan must not change result type");
        failure.0.routine = Some("RevalidateCachedQuery");
        failure
    }

    pub(crate) fn fatal(mut self) -> Self {
        self.0.is_fatal = true;
        self
    }

    pub(crate) fn is_fatal(&self) -> bool {
        self.0.is_fatal
    }

    /// Says what was being done, unless that has been said.
    pub(crate) fn during(mut self, context: impl Into<String>) -> Self {
        self.0.context.get_or_insert_with(|| context.into());
        self
    }

    /// Finds the place of an error in the statement that begins at a byte of what the client sent.
    pub(crate) fn located(mut self, sent: &str, start: usize) -> Self {
        if let Some(scrollql::Place::Sql { line, column }) = self.0.place.take() {
            let earlier_lines =
                sent[start..].split_inclusive('\n').take(line.saturating_sub(1) as usize);
            let line_start = start + earlier_lines.map(str::len).sum::<usize>();
            self.0.position = Some(sent[..line_start].chars().count() + column as usize);
        }
        self
    }

    /// For an error in SQL that the server wrote.
    pub(crate) fn without_place(mut self) -> Self {
        self.0.place = None;
        self
    }

    pub(crate) fn to_error(&self) -> ErrorResponse {
        ErrorResponse::new(self.fields(if self.0.is_fatal { "FATAL" } else { "ERROR" }))
    }

    pub(crate) fn to_warning(&self) -> NoticeResponse {
        NoticeResponse::new(self.fields("WARNING"))
    }

    fn fields(&self, severity: &str) -> Vec<(u8, String)> {
        const LONGEST_FIELD: usize = 8000;
        let details = &self.0;
        let fields = [
            (b'S', Some(severity.into())),
            (b'V', Some(severity.into())),
            (b'C', Some(details.sql_state.into())),
            (b'M', Some(details.message.clone())),
            (b'P', details.position.map(|position| position.to_string())),
            (b'W', details.context.clone()),
            (b'R', details.routine.map(Into::into)),
        ];
        // A zero byte would end the field.
        let fitted =
            |text: String| text[..text.floor_char_boundary(LONGEST_FIELD)].replace('\0', "\\0");
        fields.into_iter().filter_map(|(kind, text)| Some((kind, fitted(text?)))).collect()
    }
}

impl From<scrollql::Error> for Failure {
    fn from(error: scrollql::Error) -> Self {
        let mut failure = Self::new(error.sql_state(), error.message());
        failure.0.place = error.place().cloned();
        if let Some(scrollql::Place::Row(row)) = error.place() {
            failure.0.context = Some(format!("COPY, row {row}"));
        }
        failure
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::new(code::CONNECTION_FAILURE, format!("the connection failed: {error}")).fatal()
    }
}

impl From<PgWireError> for Failure {
    fn from(error: PgWireError) -> Self {
        Self::new(code::PROTOCOL_VIOLATION, error.to_string()).fatal()
    }
}

pub(crate) fn utf8(bytes: &[u8]) -> Result<&str> {
    match str::from_utf8(bytes) {
        Ok(text) => Ok(text),
        Err(error) => {
            let byte = bytes[error.valid_up_to()];
            fail!(
                CHARACTER_NOT_IN_REPERTOIRE,
                "the text is not UTF-8: it has the byte 0x{byte:02x}"
            )
        }
    }
}
