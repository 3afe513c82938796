"""The GIL, signals, forks and panics. Each endless query here hangs its test unless the mechanism works."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pytest

import scrollql

ENDLESS = "SELECT value AS n FROM generate_series(1, 1000000000000000) WHERE value % 7 + value % 5 > 20"
ON_THREADS = "SELECT count(*) FROM t a, t b, t c WHERE (a.n * b.n + c.n) % 7 = 9"

WAYS = {
    "execute": lambda connection: connection.execute(ENDLESS),
    "threads": lambda connection: connection.execute(ON_THREADS),
    "fetch": lambda connection: connection.execute(f"VALUES (1), (2) UNION ALL {ENDLESS}").fetchall(),
    "write": lambda connection: connection.execute(f"INSERT INTO t (n) {ENDLESS}"),
    "script": lambda connection: connection.executescript(ENDLESS),
    "scroll": lambda connection: connection.cursor("static").execute(ENDLESS).scroll(5),
    "len": lambda connection: len(connection.list(ENDLESS)),
    "page": lambda connection: connection.page(ENDLESS),
}


@contextlib.contextmanager
def soon(action):
    """The timer's thread can run only if the query has released the GIL."""
    timer = threading.Timer(0.2, action)
    timer.start()
    yield
    timer.join()


def press_ctrl_c():
    os.kill(os.getpid(), signal.SIGINT)


@pytest.mark.parametrize("way", WAYS)
def test_ctrl_c_cancels_a_query_and_the_connection_goes_on(numbers, way):
    other = numbers.execute("SELECT n FROM t")
    with soon(press_ctrl_c), pytest.raises(KeyboardInterrupt):
        WAYS[way](numbers)
    assert (len(other.fetchall()), len(numbers.list("SELECT * FROM t")), numbers.in_transaction) == (
        10000,
        10000,
        False,
    )


def test_ctrl_c_stops_an_export_to_arrow(numbers):
    with soon(press_ctrl_c), pytest.raises(KeyboardInterrupt), contextlib.suppress(pa.ArrowException):
        pa.table(numbers.list(ENDLESS))


def test_ctrl_c_ends_a_wait_for_the_writer(path):
    writer, waiter = scrollql.connect(path, timeout=1e6), scrollql.connect(path)
    writer.execute("BEGIN IMMEDIATE")
    with soon(press_ctrl_c), pytest.raises(KeyboardInterrupt):
        waiter.execute("CREATE TABLE t (n INT)")


def test_a_handler_that_does_not_raise_lets_the_query_go_on(numbers):
    calls = []

    def handler(*_):
        calls.append(None)
        if len(calls) == 3:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
            raise TimeoutError

    previous = signal.signal(signal.SIGVTALRM, handler)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.1, 0.1)
    with pytest.raises(TimeoutError):
        numbers.execute(ENDLESS)
    signal.signal(signal.SIGVTALRM, previous)


@pytest.mark.parametrize("way", WAYS)
def test_another_thread_interrupts(numbers, way):
    with soon(numbers.interrupt), pytest.raises(scrollql.OperationalError, match="cancelled"):
        WAYS[way](numbers)
    numbers.interrupt()
    assert numbers.execute("SELECT 1").fetchone() == (1,)


def test_closing_stops_a_query_on_another_thread(numbers):
    with soon(numbers.close), pytest.raises(scrollql.OperationalError, match="cancelled"):
        len(numbers.list(ENDLESS))


def test_threads_share_a_connection_a_cursor_and_a_list(numbers):
    cursor = numbers.execute("SELECT n FROM t")
    rows = numbers.list("SELECT n FROM t ORDER BY n")

    def work(start):
        assert numbers.execute("SELECT n FROM t WHERE n = ?", (start,)).fetchall() == [(start,)]
        assert list(rows[start::8]) == [(n,) for n in range(start, 10000, 8)]
        return list(cursor)

    with ThreadPoolExecutor(8) as pool:
        assert sorted(row for part in pool.map(work, range(8)) for row in part) == rows


def test_a_panic_is_an_exception(numbers):
    if not hasattr(numbers, "_register_panic"):
        pytest.skip("only a build with debug assertions can be made to panic")
    numbers._register_panic()
    late = "CASE WHEN n < 9000 THEN n ELSE panic(n) END"
    with pytest.raises(scrollql.InternalError, match="on purpose"):
        numbers.execute(f"UPDATE t SET parity = {late}")
    numbers.commit()
    with pytest.raises(scrollql.InternalError, match="on purpose"):
        numbers.execute(f"SELECT {late} FROM t").fetchall()
    with pytest.raises(pa.ArrowException, match="on purpose"):
        pa.table(numbers.list(f"SELECT {late} FROM t"))
    assert numbers.execute("SELECT max(parity) FROM t").fetchone() == (1,)


FORKING = """
import os, sys, scrollql
connection = scrollql.connect(sys.argv[1], autocommit=True)
connection.executescript("CREATE TABLE t (n INT); INSERT INTO t VALUES (1)")
before = open(sys.argv[1], "rb").read()
if os.fork() == 0:
    for use in [lambda: connection.execute("SELECT 1"), lambda: scrollql.connect(sys.argv[1])]:
        try:
            use()
        except scrollql.Error as error:
            print(type(error).__name__)
    connection.close()
    del connection
    print(scrollql.connect(":memory:").execute("SELECT 2").fetchone())
    sys.exit()
os.wait()
print(open(sys.argv[1], "rb").read() == before, connection.execute("INSERT INTO t VALUES (2)").rowcount)
"""


def test_a_forked_child_leaves_its_parents_file_alone(path):
    output = subprocess.check_output([sys.executable, "-c", FORKING, path], text=True)
    assert output.splitlines() == ["ProgrammingError", "OperationalError", "(2,)", "True 1"]
