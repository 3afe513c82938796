"""psycopg 3, against the server that the environment names."""

import threading
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from uuid import uuid4

import psycopg
from psycopg.types.json import Jsonb


def check_values(db: psycopg.Connection) -> None:
    values = {
        "BIGINT": -(2**40),
        "INT": 7,
        "DECIMAL": Decimal("-12345.000600"),
        "DOUBLE PRECISION": 0.1,
        "TEXT": "naïve 'text'",
        "BOOLEAN": True,
        "BYTEA": b"\x00\xff",
        "DATE": date(1969, 7, 20),
        "TIME": time(23, 59, 59, 5),
        "TIMESTAMP": datetime.fromisoformat("2024-02-29 01:02:03.000004"),
        "TIMESTAMPTZ": datetime.now(UTC).astimezone(),
        "INTERVAL": timedelta(days=-3, seconds=5),
        "UUID": uuid4(),
        "JSONB": {"a": [1, None, "é"]},
    }
    for kind, value in values.items():
        db.execute(f"CREATE TABLE v (x {kind})")
        sent = Jsonb(value) if kind == "JSONB" else value
        db.execute("INSERT INTO v VALUES (%t), (%b), (%s)", [sent, sent, None])
        for binary in (False, True):
            rows = db.execute("SELECT x FROM v WHERE x = %s", [sent], binary=binary)
            assert rows.fetchall() == [(value,), (value,)], kind
        for placeholder in ("%t", "%b"):
            rows = db.execute(f"SELECT count(*) FROM v WHERE x = ANY({placeholder})", [[sent]])
            assert rows.fetchone() == (2,), kind
        db.execute("DROP TABLE v")


def check_named_cursors(db: psycopg.Connection) -> None:
    for _ in range(2):
        with db.transaction():
            cursor = db.cursor("pairs", scrollable=True)
            cursor.execute("SELECT a.n, b.n AS m FROM t a, t b WHERE a.n > %s ORDER BY 1, 2", [0])
            assert [column.name for column in cursor.description] == ["n", "m"]
            cursor.scroll(1_200_000_041, "absolute")
            assert cursor.fetchmany(2) == [(30_001, 42), (30_001, 43)]
            cursor.scroll(-3)
            assert cursor.fetchone() == (30_001, 41)
        cursor.close()
    with db.cursor("held", withhold=True) as cursor:
        with db.transaction():
            cursor.execute("SELECT n FROM t WHERE n <= 250 ORDER BY n", binary=True)
        assert sum(n for (n,) in cursor) == 250 * 251 // 2
    with db.cursor("unused"):
        assert db.execute("SELECT * FROM pg_cursors").fetchall() == []


def check_transactions(db: psycopg.Connection) -> None:
    with db.transaction():
        db.cursor().executemany("INSERT INTO t VALUES (%s)", [(-n,) for n in range(1, 20)])
        try:
            with db.transaction(), db.pipeline():
                db.execute("INSERT INTO t VALUES (%s)", [-100])
                db.execute("INSERT INTO t VALUES (%s)", [1])
        except psycopg.errors.UniqueViolation:
            db.execute("INSERT INTO t VALUES (-200)")
    assert db.execute("DELETE FROM t WHERE n < %s", [0]).rowcount == 20


def check_cancel(db: psycopg.Connection) -> None:
    is_over = threading.Event()

    def cancel_until_over() -> None:
        while not is_over.wait(0.1):
            db.cancel_safe()

    canceller = threading.Thread(target=cancel_until_over)
    canceller.start()
    try:
        db.execute("SELECT sum(value % 7) FROM generate_series(1, 1000000000000000)")
    except psycopg.errors.QueryCanceled:
        return
    finally:
        is_over.set()
        canceller.join()
    raise AssertionError("the query was not cancelled")


with psycopg.connect(autocommit=True) as connection:
    connection.execute("CREATE TABLE t (n INT PRIMARY KEY)")
    with connection.cursor().copy("COPY t FROM STDIN (FORMAT BINARY)") as copy:
        copy.set_types(["int8"])
        for number in range(1, 40_001):
            copy.write_row([number])
    with connection.cursor().copy("COPY (SELECT max(n) FROM t) TO STDOUT (FORMAT BINARY)") as copy:
        copy.set_types(["int8"])
        assert list(copy.rows()) == [(40_000,)]
    assert list(connection.cursor().stream("SELECT n FROM t ORDER BY n LIMIT 2")) == [(1,), (2,)]
    check_values(connection)
    check_named_cursors(connection)
    check_transactions(connection)
    check_cancel(connection)
print("passed")
