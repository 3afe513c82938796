"""An embedded query engine that makes any SQL result a sequence.

>>> import scrollql
>>> connection = scrollql.connect(":memory:")
>>> _ = connection.execute("CREATE TABLE t AS SELECT value AS n FROM generate_series(1, 100000)")
>>> rows = connection.list("SELECT a.n, b.n AS m FROM t a, t b ORDER BY a.n, b.n")
>>> len(rows), rows[10**9]
(10000000000, (10001, 1))

A connection follows DB-API 2.0, much as `sqlite3` does. `scrollql.dask` splits a result among workers.
"""

import os

from . import _native
from ._connection import Connection, connect
from ._errors import (
    DatabaseError,
    DataError,
    Error,
    IntegrityError,
    InterfaceError,
    InternalError,
    NotSupportedError,
    OperationalError,
    ProgrammingError,
    Warning,
)
from ._list import Changes, List
from ._native import Cursor
from ._page import Page
from ._row import Row
from ._values import (
    BINARY,
    DATETIME,
    NUMBER,
    ROWID,
    STRING,
    Binary,
    Date,
    DateFromTicks,
    Interval,
    Json,
    Time,
    TimeFromTicks,
    Timestamp,
    TimestampFromTicks,
)

__version__: str = _native.__version__

apilevel = "2.0"
paramstyle = "qmark"
threadsafety = 3

__all__ = [
    "BINARY",
    "DATETIME",
    "NUMBER",
    "ROWID",
    "STRING",
    "Binary",
    "Changes",
    "Connection",
    "Cursor",
    "DataError",
    "DatabaseError",
    "Date",
    "DateFromTicks",
    "Error",
    "IntegrityError",
    "InterfaceError",
    "InternalError",
    "Interval",
    "Json",
    "List",
    "NotSupportedError",
    "OperationalError",
    "Page",
    "ProgrammingError",
    "Row",
    "Time",
    "TimeFromTicks",
    "Timestamp",
    "TimestampFromTicks",
    "Warning",
    "apilevel",
    "connect",
    "paramstyle",
    "threadsafety",
]

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_native.after_fork)
