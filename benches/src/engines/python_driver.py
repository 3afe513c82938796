"""Runs statements through a Python package: one JSON request on each line of input, and one reply for each.

The arguments are the name of the package, and a path for it to open or to spill to.
"""

import importlib
import json
import sys
import threading
import time
from collections.abc import Callable, Iterable
from typing import Any

PACKAGE, PATH = sys.argv[1:]
# Of an Arrow table, every row at a multiple of this is compared.
ARROW_STRIDE = 997

package = importlib.import_module(PACKAGE)
if PACKAGE == "duckdb":
    connection = package.connect(config={"temp_directory": PATH})
    connection.execute("SET enable_progress_bar = false")
elif PACKAGE == "sqlite3":
    connection = package.connect(PATH)
    connection.executescript("PRAGMA locking_mode = EXCLUSIVE; PRAGMA cache_size = -8000000")
else:
    connection = package.connect(PATH, memory=32 << 30)
    connection.execute("SET kept_lists = OFF")
prepared: dict[str, str] = {}


def executions(step: dict[str, Any]) -> list[tuple[Any, ...]]:
    """The arguments of each call of `execute`. DuckDB alone keeps no statements unless it is told to."""
    sql = step["sql"]
    if PACKAGE != "duckdb" or not sql.lstrip().lower().startswith(("select", "with")):
        return [(sql, (value,)) for value in step["arguments"]] or [(sql,)]
    if sql not in prepared:
        connection.execute(f"PREPARE q{len(prepared)} AS {sql}")
        prepared[sql] = f"EXECUTE q{len(prepared)}"
    return [(f"{prepared[sql]}({value})",) for value in step["arguments"]] or [(prepared[sql],)]


def by_fetchmany(*call: Any) -> list[Any]:
    cursor = connection.execute(*call)
    return [row for rows in iter(lambda: cursor.fetchmany(100), []) for row in rows]


def to_arrow(source: Any) -> Any:
    return importlib.import_module("pyarrow").table(source)


def query_to_arrow(sql: str) -> Any:
    return connection.sql(sql).to_arrow_table() if PACKAGE == "duckdb" else to_arrow(connection.execute(sql))


READERS: dict[str, Callable[..., Any]] = {
    "fetchall": lambda *call: connection.execute(*call).fetchall(),
    "fetchmany": by_fetchmany,
    "fetchone": lambda *call: list(iter(connection.execute(*call).fetchone, None)),
    "list": lambda *call: list(connection.list(*call)),
    "arrow": query_to_arrow,
    "list_to_arrow": lambda *call: to_arrow(connection.list(*call)),
}


def rows_of(result: Any) -> Iterable[Iterable[object]]:
    if isinstance(result, list):
        return result
    sample = result.take(list(range(0, result.num_rows, ARROW_STRIDE)))
    return [[result.num_rows], *zip(*(column.to_pylist() for column in sample.columns), strict=True)]


def run(steps: list[dict[str, Any]], reading: str, timeout: float, keep: bool) -> object:
    # DuckDB's quickest export takes only a plain query.
    calls = [call for step in steps for call in ([(step["sql"],)] if reading == "arrow" else executions(step))]
    read = READERS[reading]
    alarm = threading.Timer(timeout, connection.interrupt)
    alarm.start()
    try:
        start = time.perf_counter()
        results = [read(*call) for call in calls]
        seconds = time.perf_counter() - start
    except package.Error as error:
        return "timed_out" if time.perf_counter() - start >= timeout * 0.99 else {"failed": str(error)}
    finally:
        alarm.cancel()
    kept = (row for result in results if keep for row in rows_of(result))
    rows = [["NULL" if value is None else str(value) for value in row] for row in kept]
    return {"done": {"seconds": seconds, "rows": rows}}


for line in sys.stdin:
    try:
        reply = run(**json.loads(line))
    except package.Error as error:
        reply = {"failed": str(error)}
    print(json.dumps(reply), flush=True)
