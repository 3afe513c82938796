"""A query as a Dask DataFrame. This module needs the package's extra `dask`."""

import collections
import copy
import itertools
import os

try:
    import dask.dataframe as dd
    import pandas as pd
    import pyarrow as pa
except ImportError as error:
    raise ImportError('scrollql.dask needs Dask and pyarrow: pip install "dask[dataframe]" pyarrow') from error

from ._errors import ProgrammingError
from ._list import List
from ._partitions import Commit, Partition, Query, Split, partitions_of
from ._values import Parameters

__all__ = ["read_sql"]

_USUAL_PARTITION_ROWS = 1_000_000
_MOST_PARTITIONS = 1_000_000


def read_sql(
    path: str | os.PathLike[str],
    sql: str,
    parameters: Parameters = (),
    *,
    npartitions: int | None = None,
    partition_rows: int | None = None,
    worker_path: str | os.PathLike[str] | None = None,
    memory: int | None = None,
    threads: int | None = None,
) -> dd.DataFrame:
    """A DataFrame whose partitions are exact row ranges of a query, and whose index is each row's position.

    Give `npartitions` or `partition_rows`; the default is about a million rows in each. The query is counted now, on the
    file at `path`. Each task then opens `worker_path`, which defaults to the same, and reads only its own range. It
    raises `OperationalError` unless that file is the same database at the same commit. No process may have the file open
    for writing while another reads it.

    `memory` and `threads` are as in `connect`.
    """
    if os.fspath(path) == ":memory:":
        raise ValueError("workers cannot read a database in memory; copy it to a file with Connection.backup")
    query = Query(sql=sql, parameters=copy.deepcopy(parameters), memory=memory, threads=threads)
    with query.connect(os.fspath(path)) as connection:
        rows = query.list(connection)
        if repeated := [name for name, count in collections.Counter(rows.columns).items() if count > 1]:
            raise ProgrammingError(f"several columns are named {repeated[0]}; tell them apart with AS")
        ranges = _ranges(rows.length, npartitions, partition_rows)
        split = Split(query=query, commit=Commit.of(rows), schema=_schema_of(rows))
        partitions = partitions_of(rows, ranges, split.schema)
    frame: dd.DataFrame = dd.from_map(
        _read,
        partitions,
        split=split,
        path=os.path.abspath(path) if worker_path is None else os.fspath(worker_path),
        meta=_to_frame(split.schema.empty_table(), range(0)),
        divisions=(*(positions.start for positions in ranges), max(0, ranges[-1].stop - 1)),
        label="scrollql-read",
        enforce_metadata=False,
    )
    return frame


def _ranges(length: int, npartitions: int | None, partition_rows: int | None) -> list[range]:
    """None is empty, unless it is the only one."""
    if npartitions is not None and partition_rows is not None:
        raise ValueError("give npartitions or partition_rows, not both")
    if any(number is not None and number < 1 for number in (npartitions, partition_rows)):
        raise ValueError("npartitions and partition_rows must be at least 1")
    if length >= 2**63:
        raise ValueError(f"the query has {length:,} rows, which is more than a DataFrame's index can number")
    wanted = npartitions or -(-length // (partition_rows or _USUAL_PARTITION_ROWS))
    count = max(1, min(wanted, length))
    if count > _MOST_PARTITIONS:
        raise ValueError(f"the query has {length:,} rows, which makes {count:,} partitions; ask for larger ones")
    if partition_rows is None:
        starts = [length * number // count for number in range(count)]
    else:
        starts = [partition_rows * number for number in range(count)]
    return [range(start, stop) for start, stop in itertools.pairwise([*starts, length])]


def _read(partition: Partition, *, split: Split, path: str) -> pd.DataFrame:
    reading = split.read(path, partition)
    frame = _to_frame(reading.table, partition.rows)
    frame.attrs["rows_read"] = reading.rows_read
    return frame


def _to_frame(table: pa.Table, positions: range) -> pd.DataFrame:
    """With Arrow's dtypes, a column has the same one in every partition, whether or not it has a NULL there."""
    frame: pd.DataFrame = table.to_pandas(types_mapper=pd.ArrowDtype)
    frame.index = pd.RangeIndex(positions.start, positions.stop)
    return frame


def _schema_of(rows: List) -> pa.Schema:
    """Intervals are read as durations, since pandas can do next to nothing with Arrow's intervals."""
    fields = pa.schema(rows)
    return pa.schema(
        field.with_type(pa.duration("us")) if pa.types.is_interval(field.type) else field for field in fields
    )
