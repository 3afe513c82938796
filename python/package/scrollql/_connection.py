"""Connections. The native base class runs statements, and this adds what is built on them."""

import builtins
import contextlib
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from types import TracebackType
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


def _with_named_index(source: ArrowStream) -> ArrowStream:
    """pandas exports an index or not by how it is stored. Here one that has a name is a column, and any other is not."""
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(source, pandas.DataFrame):
        return source
    named = [name for name in source.index.names if name is not None and name not in source.columns]
    frame: ArrowStream = (source.reset_index(named) if named else source).reset_index(drop=True)
    return frame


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

    def __init__(self, *_: object, **__: object) -> None:
        # For each block that is open inside a `transaction()`, or is one, what ends it. The innermost is last.
        self._blocks: builtins.list[contextlib.AbstractContextManager[object]] = []

    @property
    def isolation_level(self) -> str | None:
        """As in `sqlite3`, None means `autocommit`, and a string means the opposite."""
        return None if self.autocommit else ""

    @isolation_level.setter
    def isolation_level(self, level: str | None) -> None:
        self.autocommit = level is None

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

        Inside another transaction or a `with connection:` it is a savepoint. Otherwise it commits at its end.
        """
        with contextlib.ExitStack() as stack:
            is_nested = self.in_transaction or self._is_in_block()
            if not self.in_transaction:
                self.execute("BEGIN")
            stack.enter_context(self._savepoint() if is_nested else self)
            self._blocks.append(contextlib.nullcontext())
            stack.callback(self._blocks.pop)
            yield self

    @contextlib.contextmanager
    def _savepoint(self) -> Iterator[None]:
        self.execute("SAVEPOINT scrollql_block")
        try:
            yield
        except BaseException:
            if self.in_transaction:
                self.execute("ROLLBACK TO scrollql_block")
            raise
        finally:
            if self.in_transaction:
                self.execute("RELEASE scrollql_block")

    def __enter__(self) -> Self:
        if not self._blocks:
            return super().__enter__()
        savepoint = self._savepoint()
        savepoint.__enter__()
        self._blocks.append(savepoint)
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None, /
    ) -> None:
        if self._blocks:
            self._blocks.pop().__exit__(kind, error, traceback)
        else:
            super().__exit__(kind, error, traceback)

    def load(
        self, table: str, source: ArrowStream, *, schema: str = _DEFAULT_SCHEMA, primary_key: str | Sequence[str] = ()
    ) -> int:
        """Adds the rows of an Arrow stream to a table, matching columns by name, and returns how many there were.

        A missing table is created, with the given primary key. It is all or nothing, and commits unless a transaction
        is open.
        """
        if not hasattr(source, "__arrow_c_stream__"):
            raise TypeError(f"a {type(source).__name__} is not an Arrow stream: it has no __arrow_c_stream__")
        stream = _native.ArrowSource(_with_named_index(source).__arrow_c_stream__())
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
    isolation_level: str | None = "",
    check_same_thread: bool = False,
) -> Connection:
    """Opens a database file, creating it if it is missing, or with `":memory:"` a private database in memory.

    One process may have a file open for writing, or any number may have it `read_only`. Within a process, any number of
    connections share it.

    `timeout` is how many seconds a write waits for another connection's transaction. `memory` is the bytes for caches
    and queries, 1 GiB by default. `threads` is the most that one statement uses, one for each core by default. These
    three are set by the first connection to a file.

    The last two are for code that was written for `sqlite3`. `isolation_level=None` means `autocommit=True`, and
    `check_same_thread` has no effect, since threads may always share a connection.
    """
    autocommit = autocommit or isolation_level is None
    return Connection(path, autocommit=autocommit, read_only=read_only, timeout=timeout, memory=memory, threads=threads)
