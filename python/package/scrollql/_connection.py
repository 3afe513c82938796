"""Connections. The native base class runs statements, and this adds what is built on them."""

import contextlib
import os
from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol, Self

from . import _errors, _native
from ._list import List
from ._page import Page, Request
from ._values import Parameters

_DEFAULT_SCHEMA = "public"


class ArrowStream(Protocol):
    """Whatever exports the Arrow C stream, as the tables of pyarrow, pandas, Polars and DuckDB do."""

    def __arrow_c_stream__(self) -> object: ...


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


class Connection(_native.Connection):
    """A connection to a database, with its own transaction. `connect` makes one.

    As a context manager it commits at the end of its block, or rolls back if that raises. It does not close.
    """

    __module__ = "scrollql"

    Warning = _errors.Warning
    Error = _errors.Error
    InterfaceError = _errors.InterfaceError
    DatabaseError = _errors.DatabaseError
    DataError = _errors.DataError
    OperationalError = _errors.OperationalError
    IntegrityError = _errors.IntegrityError
    InternalError = _errors.InternalError
    ProgrammingError = _errors.ProgrammingError
    NotSupportedError = _errors.NotSupportedError

    def executemany(self, sql: str, parameters: Iterable[Parameters]) -> _native.Cursor:
        """Calls `executemany` on a new cursor."""
        return self.cursor().executemany(sql, parameters)

    def executescript(self, script: str) -> _native.Cursor:
        """Calls `executescript` on a new cursor."""
        return self.cursor().executescript(script)

    def list(self, sql: str, parameters: Parameters = ()) -> List:
        """The rows of a query, as the connection sees them now, as a read-only sequence of tuples."""
        return List(_native.Snapshot(self, sql, parameters))

    def page(
        self,
        sql: str,
        parameters: Parameters = (),
        *,
        size: int = 50,
        after: str | None = None,
        before: str | None = None,
        at: int | None = None,
        last: bool = False,
        total: bool = False,
        encrypt: bool = False,
    ) -> Page:
        """One page of a query. Nothing stays open.

        It is the first page, or the one `after` or `before` a token, or between two, or from the row `at`, or the
        `last`. `total` also counts the rows. `encrypt` hides the sort keys that the tokens hold.
        """
        request = Request(size=size, after=after, before=before, at=at, last=last, total=total, encrypt=encrypt)
        return Page._of(self._page(sql, parameters, request))

    @contextlib.contextmanager
    def transaction(self) -> Iterator[Self]:
        """A block whose reads see one snapshot, and whose changes are all undone if it raises.

        Inside another transaction it is a savepoint. Otherwise it commits at its end.
        """
        if self.in_transaction:
            self.execute("SAVEPOINT scrollql_block")
            try:
                yield self
            except BaseException:
                if self.in_transaction:
                    self.execute("ROLLBACK TO scrollql_block")
                raise
            finally:
                if self.in_transaction:
                    self.execute("RELEASE scrollql_block")
        else:
            self.execute("BEGIN")
            with self:
                yield self

    def load(
        self, table: str, source: ArrowStream, *, schema: str = _DEFAULT_SCHEMA, primary_key: str | Sequence[str] = ()
    ) -> int:
        """Adds the rows of an Arrow stream to a table, matching columns by name, and returns how many there were.

        A missing table is created, with the given primary key. It is all or nothing, and commits unless a transaction
        is open.
        """
        if not hasattr(source, "__arrow_c_stream__"):
            raise TypeError(f"a {type(source).__name__} is not an Arrow stream: it has no __arrow_c_stream__")
        stream = _native.ArrowSource(source.__arrow_c_stream__())
        definitions = [f"{_quoted(name)} {sql_type}" for name, sql_type in stream.columns()]
        if not definitions:
            raise _errors.DataError("the Arrow stream has no columns")
        key = [primary_key] if isinstance(primary_key, str) else primary_key
        if key:
            definitions.append(f"PRIMARY KEY ({', '.join(map(_quoted, key))})")
        with self.transaction():
            if not self._has_table(schema, table):
                self.execute(f"CREATE TABLE {_quoted(schema)}.{_quoted(table)} ({', '.join(definitions)})")
            return stream.append_to(self, schema, table)


def connect(
    path: str | os.PathLike[str],
    *,
    autocommit: bool = False,
    read_only: bool = False,
    timeout: float = 5.0,
    memory: int | None = None,
    threads: int | None = None,
) -> Connection:
    """Opens a database file, creating it if it is missing, or with `":memory:"` a private database in memory.

    One process may have a file open for writing, or any number may have it `read_only`. Within a process, any number of
    connections share it.

    `timeout` is how many seconds a write waits for another connection's transaction. `memory` is the bytes for caches
    and queries, 1 GiB by default. `threads` is the most that one statement uses, one for each core by default. These
    three are set by the first connection to a file.
    """
    return Connection(path, autocommit=autocommit, read_only=read_only, timeout=timeout, memory=memory, threads=threads)
