"""The exceptions of DB-API 2.0."""


class Warning(UserWarning):
    """Something to know about a statement that succeeded. It is issued through the `warnings` module."""

    __module__ = "scrollql"


class Error(Exception):
    """The base of all the package's errors.

    `sqlstate` is the standard five-character code of an error from the engine, such as `23505` for a repeated key.
    """

    __module__ = "scrollql"

    def __init__(self, message: str = "", sqlstate: str | None = None) -> None:
        super().__init__(message)
        self.sqlstate = sqlstate

    def __init_subclass__(cls) -> None:
        if cls.__module__ == __name__:
            cls.__module__ = "scrollql"


class InterfaceError(Error):
    """DB-API requires this class, and ScrollQL never raises it."""


class DatabaseError(Error):
    """The base of the errors below. By itself, it means that a file is damaged or is not a database."""


class DataError(DatabaseError):
    """A value is malformed, out of range, or has no form on the other side."""


class OperationalError(DatabaseError):
    """The database is busy or read-only, a file failed, a limit was met, or the work was interrupted."""


class IntegrityError(DatabaseError):
    """A change would break a constraint."""


class InternalError(DatabaseError):
    """A bug in ScrollQL."""


class ProgrammingError(DatabaseError):
    """The SQL or its parameters are wrong, or an object is used after it was closed."""


class NotSupportedError(DatabaseError):
    """ScrollQL does not implement what was asked for."""
