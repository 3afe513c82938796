"""A query's result as row ranges that separate processes can read, each by itself."""

import contextlib
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import pyarrow as pa

from ._connection import Connection, connect
from ._errors import OperationalError, ProgrammingError
from ._list import List
from ._page import Request
from ._values import Parameters


@dataclass(frozen=True)
class Commit:
    """One state of one database, in whichever copy of its file."""

    database_id: int
    version: int
    commit_id: int

    @classmethod
    def of(cls, rows: List) -> Self:
        snapshot = rows._snapshot
        return cls(snapshot.database_id, snapshot.version, snapshot.commit_id)

    def difference_from(self, planned: "Commit") -> str | None:
        if self.database_id != planned.database_id:
            return "is another database than the one that the query was planned on"
        if self.version != planned.version:
            return f"is at commit {self.version}, but the query was planned at commit {planned.version}"
        if self.commit_id != planned.commit_id:
            return f"has had other changes than the file that the query was planned on, up to commit {self.version}"
        return None


@dataclass(frozen=True, kw_only=True)
class Query:
    sql: str
    parameters: Parameters
    memory: int | None
    threads: int | None

    def connect(self, path: str) -> contextlib.closing[Connection]:
        """The file is held only for a block, so it can be written or replaced between computations."""
        return contextlib.closing(connect(path, read_only=True, memory=self.memory, threads=self.threads))

    def list(self, connection: Connection) -> List:
        return connection.list(self.sql, self.parameters)


@dataclass(frozen=True, kw_only=True)
class Partition:
    rows: range
    token: str | None
    """The place before the first row, if finding that row by its position would take a pass over the earlier ones."""
    first_row: bytes
    """A digest, by which a reader notices a query that gives other rows each time."""


@dataclass(frozen=True, kw_only=True)
class Reading:
    table: pa.Table
    rows_read: int


@dataclass(frozen=True, kw_only=True)
class Split:
    """All that the readers of a query's partitions have in common."""

    query: Query
    commit: Commit
    schema: pa.Schema

    def read(self, path: str, partition: Partition) -> Reading:
        with self.query.connect(path) as connection:
            # This comes first, since another database may not have the query's tables.
            self._require_same_commit(connection.list("SELECT 1"), path)
            rows = self.query.list(connection)
            self._require_same_commit(rows, path)
            if partition.token is None:
                source = rows[partition.rows.start : partition.rows.stop]
            else:
                source = rows._snapshot.page(Request(size=len(partition.rows), after=partition.token))["cursor"]
            table = pa.RecordBatchReader.from_stream(source, schema=self.schema).read_all()
            rows_read = source.rows_read
        if table.num_rows != len(partition.rows) or _digest_of_first(table) != partition.first_row:
            raise ProgrammingError(
                f"rows {partition.rows.start} to {partition.rows.stop - 1} are not those that were planned; "
                "a query that is split cannot depend on now(), so pass the time as a parameter"
            )
        return Reading(table=table, rows_read=rows_read)

    def _require_same_commit(self, rows: List, path: str) -> None:
        if difference := Commit.of(rows).difference_from(self.commit):
            raise OperationalError(f"{path} {difference}; copy the file again, or plan the query again")


def _digest_of_first(table: pa.Table) -> bytes:
    """Doubles are left out, since the last digits of one that is computed may depend on the plan."""
    exact = [column for column in table.slice(0, 1).columns if not pa.types.is_floating(column.type)]
    return hashlib.blake2b(repr([column.to_string() for column in exact]).encode(), digest_size=16).digest()


def partitions_of(rows: List, ranges: Sequence[range], schema: pa.Schema) -> list[Partition]:
    """The ranges must cover a list that has been counted, and not otherwise read."""
    # Where even the count and the last row took fewer reads than a partition has rows, no position needs a pass.
    list(rows[-1:])
    are_positions_cheap = rows.rows_read <= len(ranges[0])

    def token_before(position: int) -> str | None:
        if are_positions_cheap or not ranges[0]:
            return None
        try:
            page = rows.page(1, at=position - 1) if position else rows.page(1)
        except OperationalError as error:
            if error.sqlstate != "54000":
                raise
            # The sort key is too long for a token.
            return None
        return page.end if position else page.start

    def partition(positions: range) -> Partition:
        first = pa.RecordBatchReader.from_stream(rows[positions.start : positions.start + 1], schema=schema).read_all()
        return Partition(rows=positions, token=token_before(positions.start), first_row=_digest_of_first(first))

    return [partition(positions) for positions in ranges]
