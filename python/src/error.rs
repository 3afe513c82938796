//! The engine's errors as the exceptions of DB-API 2.0.

use std::any::Any;

use pyo3::PyErr;
use scrollql::ErrorKind;

pyo3::import_exception!(scrollql._errors, DataError);
pyo3::import_exception!(scrollql._errors, DatabaseError);
pyo3::import_exception!(scrollql._errors, IntegrityError);
pyo3::import_exception!(scrollql._errors, InternalError);
pyo3::import_exception!(scrollql._errors, NotSupportedError);
pyo3::import_exception!(scrollql._errors, OperationalError);
pyo3::import_exception!(scrollql._errors, ProgrammingError);
pyo3::import_exception!(scrollql._errors, Warning);

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// Both kinds can be made without the GIL.
#[derive(Debug)]
pub(crate) enum Error {
    Engine(scrollql::Error),
    Python(PyErr),
}

impl Error {
    /// The caller has misused the API.
    pub(crate) fn misuse(message: impl Into<String>) -> Self {
        ProgrammingError::new_err(message.into()).into()
    }

    pub(crate) fn of_panic(payload: &(dyn Any + Send)) -> Self {
        let owned = payload.downcast_ref::<String>().map(String::as_str);
        let cause =
            owned.or_else(|| payload.downcast_ref().copied()).unwrap_or("no cause is known");
        scrollql::Error::new(ErrorKind::Contract, format!("a bug in ScrollQL: {cause}")).into()
    }
}

/// A value that the other side has no form for.
pub(crate) fn unrepresentable(message: impl Into<String>) -> scrollql::Error {
    scrollql::Error::new(ErrorKind::InvalidValue, message)
}

impl From<scrollql::Error> for Error {
    fn from(error: scrollql::Error) -> Self {
        Self::Engine(error)
    }
}

impl From<PyErr> for Error {
    fn from(error: PyErr) -> Self {
        Self::Python(error)
    }
}

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        use ErrorKind::*;
        let error = match error {
            Error::Python(error) => return error,
            Error::Engine(error) => error,
        };
        let arguments = (error.to_string(), error.sql_state());
        match error.kind() {
            InvalidValue | Overflow | DivisionByZero | InvalidToken | MalformedInput => {
                DataError::new_err(arguments)
            }
            NotNullViolation | UniqueViolation | ForeignKeyViolation | CheckViolation => {
                IntegrityError::new_err(arguments)
            }
            Syntax | UnknownName | AmbiguousName | DuplicateName | Invalid | Type | Parameter
            | InUse | State => ProgrammingError::new_err(arguments),
            SchemaChanged | Busy | Conflict | Cancelled | TimedOut | Forbidden | OutOfMemory
            | Limit | Io => OperationalError::new_err(arguments),
            Unsupported => NotSupportedError::new_err(arguments),
            Contract => InternalError::new_err(arguments),
            _ => DatabaseError::new_err(arguments),
        }
    }
}

/// Issues a `scrollql.Warning` for each message.
pub(crate) fn warn(py: pyo3::Python<'_>, messages: &[String]) -> pyo3::PyResult<()> {
    use pyo3::types::PyAnyMethods;
    messages.iter().try_for_each(|message| {
        py.import("warnings")?.call_method1("warn", (message, py.get_type::<Warning>())).map(drop)
    })
}
