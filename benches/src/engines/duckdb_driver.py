"""Runs statements in DuckDB: one JSON request on each line of input, and one reply for each."""

import json
import sys
import threading
import time

import duckdb

connection = duckdb.connect(config={"temp_directory": sys.argv[1]})
connection.execute("SET enable_progress_bar = false")
prepared = {}


def executions(step):
    sql = step["sql"]
    if not sql.lstrip().lower().startswith(("select", "with")):
        return [sql]
    if sql not in prepared:
        connection.execute(f"PREPARE q{len(prepared)} AS {sql}")
        prepared[sql] = f"EXECUTE q{len(prepared)}"
    return [f"{prepared[sql]}({value})" for value in step["arguments"]] or [prepared[sql]]


def run(steps, timeout, keep):
    statements = [sql for step in steps for sql in executions(step)]
    alarm = threading.Timer(timeout, connection.interrupt)
    alarm.start()
    try:
        start = time.perf_counter()
        results = [connection.execute(sql).fetchall() for sql in statements]
        seconds = time.perf_counter() - start
    except duckdb.InterruptException:
        return "timed_out"
    finally:
        alarm.cancel()
    rows = [["NULL" if value is None else str(value) for value in row] for rows in results for row in rows if keep]
    return {"done": {"seconds": seconds, "rows": rows}}


for line in sys.stdin:
    try:
        reply = run(**json.loads(line))
    except duckdb.Error as error:
        reply = {"failed": str(error)}
    print(json.dumps(reply), flush=True)
