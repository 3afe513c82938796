//! The one error type of every ScrollQL crate, so that `?` works across layers and plug-ins.

use std::fmt;
use std::path::PathBuf;

/// The result of anything in ScrollQL that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, in a form to match on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The text is not SQL.
    Syntax,
    /// The request is well formed, but ScrollQL does not implement it.
    Unsupported,
    /// No schema, table, column, index, function or cursor has the name.
    UnknownName,
    /// More than one column has the name.
    AmbiguousName,
    /// The name is already taken.
    DuplicateName,
    /// A statement, definition or plan contradicts itself.
    Invalid,
    /// A value or expression has the wrong type for its place.
    Type,
    /// A value cannot be read as its type, or does not fit its column.
    InvalidValue,
    /// A number, date or position is out of range.
    Overflow,
    /// A division or remainder by zero.
    DivisionByZero,
    /// A parameter has no value, or a value has no parameter.
    Parameter,
    /// A NULL in a NOT NULL column.
    NotNullViolation,
    /// A repeated primary or unique key.
    UniqueViolation,
    /// A row would refer to a row that does not exist.
    ForeignKeyViolation,
    /// A row would make a CHECK constraint false.
    CheckViolation,
    /// The object cannot be dropped while another depends on it.
    InUse,
    /// The cursor or transaction is not in a state that allows the request.
    State,
    /// A table or index that the plan reads has been dropped.
    SchemaChanged,
    /// Another writer or process holds the database, or a row's lock. Trying again may succeed.
    Busy,
    /// What a transaction read, or a cursor fetched, has been changed since. Read it again.
    Conflict,
    /// The caller cancelled the work.
    Cancelled,
    /// The work took longer than its timeout allows.
    TimedOut,
    /// The database was opened read-only, or SQL may not touch files.
    Forbidden,
    /// The work needs more memory than the budget allows.
    OutOfMemory,
    /// A documented limit was exceeded.
    Limit,
    /// A page token is damaged, or was made for another query or database.
    InvalidToken,
    /// An input file breaks the rules of its format.
    MalformedInput,
    /// The operating system refused a read or a write.
    Io,
    /// The file is not a ScrollQL database, or has a newer format.
    Format,
    /// Stored bytes are damaged.
    Corrupt,
    /// An operator, or its caller, broke the operator contract.
    Contract,
    /// A user's operator or function failed for a reason of its own.
    External,
}

impl ErrorKind {
    /// The SQLSTATE of an error that has no more exact one.
    fn sql_state(self) -> &'static str {
        match self {
            Self::Syntax => "42601",
            Self::Unsupported => "0A000",
            Self::UnknownName => "42704",
            Self::AmbiguousName => "42702",
            Self::DuplicateName => "42710",
            Self::Invalid => "42000",
            Self::Type => "42804",
            Self::InvalidValue => "22P02",
            Self::Overflow => "22003",
            Self::DivisionByZero => "22012",
            Self::Parameter => "42P02",
            Self::NotNullViolation => "23502",
            Self::UniqueViolation => "23505",
            Self::ForeignKeyViolation => "23503",
            Self::CheckViolation => "23514",
            Self::InUse => "2BP01",
            Self::State | Self::SchemaChanged => "55000",
            Self::Busy => "55P03",
            Self::Conflict => "40001",
            Self::Cancelled | Self::TimedOut => "57014",
            Self::Forbidden => "42501",
            Self::OutOfMemory => "53200",
            Self::Limit => "54000",
            Self::InvalidToken => "22023",
            Self::MalformedInput => "22P04",
            Self::Io => "58030",
            Self::Format | Self::Corrupt => "XX001",
            Self::Contract => "XX000",
            Self::External => "38000",
        }
    }
}

/// Where the cause of an error lies. Everything counts from 1.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Place {
    /// In SQL text.
    Sql {
        /// The line.
        line: u64,
        /// The character within the line.
        column: u64,
    },
    /// In an input file.
    File {
        /// The file, as the user named it.
        path: PathBuf,
        /// The line.
        line: u64,
        /// The field within the record, if one is at fault.
        column: Option<u64>,
    },
    /// Among the rows given to one [`TableEdit`](crate::TableEdit).
    Row(u64),
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sql { line, column } => write!(f, "line {line}, column {column}"),
            Self::File { path, line, column } => {
                write!(f, "line {line}")?;
                column.iter().try_for_each(|column| write!(f, ", column {column}"))?;
                write!(f, " of {}", path.display())
            }
            Self::Row(row) => write!(f, "row {row}"),
        }
    }
}

/// A failure: its [kind](Error::kind), a message that names the cause, and its
/// [place](Error::place) where there is one.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct Error(Box<Details>);

// Boxed, so that a `Result` on the per-row path is no wider than its value.
#[derive(Debug, thiserror::Error)]
#[error("{message}{}", .place.as_ref().map(|place| format!(" (at {place})")).unwrap_or_default())]
struct Details {
    kind: ErrorKind,
    sql_state: &'static str,
    message: String,
    place: Option<Place>,
    source: Option<Box<dyn std::error::Error + Send + Sync>>,
}

impl Error {
    /// Makes an error with no place.
    #[cold]
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        let sql_state = kind.sql_state();
        Self(Box::new(Details {
            kind,
            sql_state,
            message: message.into(),
            place: None,
            source: None,
        }))
    }

    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The five characters by which the SQL standard and PostgreSQL know such an error: `23505` for a repeated key,
    /// or `40001` for a conflict that is worth another try.
    pub fn sql_state(&self) -> &'static str {
        self.0.sql_state
    }

    /// Sets a more exact SQLSTATE than that of its kind.
    #[must_use]
    #[doc(hidden)]
    pub fn with_sql_state(mut self, sql_state: &'static str) -> Self {
        self.0.sql_state = sql_state;
        self
    }

    /// The cause in words, without the place.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// Where the cause lies.
    pub fn place(&self) -> Option<&Place> {
        self.0.place.as_ref()
    }

    /// Sets the place, replacing any other.
    #[must_use]
    pub fn at(mut self, place: Place) -> Self {
        self.0.place = Some(place);
        self
    }

    /// Sets the place unless the error already has one, which is then the more exact.
    #[must_use]
    pub fn or_at(mut self, place: Place) -> Self {
        self.0.place.get_or_insert(place);
        self
    }

    /// Removes the place, where it would mean nothing to whoever reads the error.
    #[must_use]
    #[doc(hidden)]
    pub fn without_place(mut self) -> Self {
        self.0.place = None;
        self
    }

    /// Puts what was being worked on in front of the message.
    #[must_use]
    pub fn within(mut self, subject: impl fmt::Display) -> Self {
        self.0.message = format!("{subject}: {}", self.0.message);
        self
    }

    /// Adds to the message whichever known name is most like one that was not found, if any is near.
    #[must_use]
    #[doc(hidden)]
    pub fn suggesting(mut self, wanted: &str, known: impl IntoIterator<Item: AsRef<str>>) -> Self {
        const LONGEST: usize = 64;
        let (wanted, length) = (wanted.to_lowercase(), wanted.chars().count());
        let distance = |name: &str| strsim::osa_distance(&wanted, &name.to_lowercase());
        let nearest = (known.into_iter())
            .filter(|name| length.max(name.as_ref().len()) <= LONGEST)
            .map(|name| (distance(name.as_ref()), name))
            .filter(|(distance, _)| (1..=(length / 3).min(3)).contains(distance))
            .min_by(|(a, first), (b, second)| (a, first.as_ref()).cmp(&(b, second.as_ref())));
        if let Some((_, name)) = nearest {
            self.0.message += &format!("; did you mean {}?", name.as_ref());
        }
        self
    }

    /// Keeps the underlying error, for [`std::error::Error::source`].
    #[must_use]
    pub fn caused_by(mut self, source: impl std::error::Error + Send + Sync + 'static) -> Self {
        self.0.source = Some(Box::new(source));
        self
    }

    /// An [`UnknownName`](ErrorKind::UnknownName).
    #[cold]
    #[doc(hidden)]
    pub fn unknown(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::UnknownName, message)
    }

    #[cold]
    pub(crate) fn corrupt(what: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Corrupt, format!("the database is damaged: {what}"))
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        // One of ours may have had to pass through a reader or a device.
        error
            .downcast()
            .unwrap_or_else(|error| Self::new(ErrorKind::Io, error.to_string()).caused_by(error))
    }
}

/// Returns from the enclosing function with an [`Error`] of the named [`ErrorKind`] and a
/// formatted message: `bail!(Invalid, "{name} has no columns")`. The kind may be followed by a more exact
/// [SQLSTATE](Error::sql_state), as in `bail!(UnknownName as "42P01", ...)`.
#[macro_export]
macro_rules! bail {
    ($kind:ident as $state:literal, $($message:tt)+) => {
        return Err($crate::Error::new($crate::ErrorKind::$kind, format!($($message)+)).with_sql_state($state))
    };
    ($kind:ident, $($message:tt)+) => {
        return Err($crate::Error::new($crate::ErrorKind::$kind, format!($($message)+)))
    };
}
