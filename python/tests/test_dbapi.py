"""Connections, transactions and plain cursors. Where `sqlite3` can say what is right, it does."""

import contextlib
import gc
import pickle
import random
import sqlite3
import subprocess
import sys
import weakref

import pytest

import scrollql


def count(connection):
    return connection.execute("SELECT count(*) FROM t").fetchone()[0]


@pytest.mark.parametrize("seed", range(20))
def test_a_random_session_goes_as_in_sqlite3(seed):
    def transcript(module):
        choose = random.Random(seed)
        connection = module.connect(":memory:")
        cursor = connection.execute("CREATE TABLE t (id INTEGER PRIMARY KEY, name TEXT)")

        def in_block():
            with connection:
                connection.executemany("INSERT INTO t VALUES (?, 'many')", [(choose.randrange(90),) for _ in range(2)])

        steps = [
            lambda: cursor.execute("INSERT INTO t SELECT coalesce(max(id), 0) + 1, ? FROM t", ["x"]).rowcount,
            lambda: cursor.execute("UPDATE t SET name = :name WHERE id % 2 = 0", {"name": "y", "more": 1}).rowcount,
            lambda: cursor.execute("DELETE FROM t WHERE id = ?", (choose.randrange(9),)).rowcount,
            lambda: cursor.execute("SELECT * FROM t ORDER BY id").rowcount,
            lambda: cursor.description and [column[0] for column in cursor.description],
            lambda: (cursor.execute("SELECT * FROM t ORDER BY id").fetchone(), cursor.fetchmany(2), list(cursor)),
            lambda: cursor.fetchmany() and None,
            in_block,
            connection.commit,
            connection.rollback,
        ]
        for _ in range(100):
            try:
                yield choose.choice(steps)(), connection.in_transaction
            except module.IntegrityError:
                yield "refused", connection.in_transaction
        connection.close()

    assert list(transcript(scrollql)) == list(transcript(sqlite3))


@pytest.mark.parametrize(
    ("sql", "parameters", "kind", "sqlstate"),
    [
        ("SELEC 1", (), scrollql.ProgrammingError, "42601"),
        ("SELECT * FROM missing", (), scrollql.ProgrammingError, "42P01"),
        ("SELECT 1; SELECT 2", (), scrollql.ProgrammingError, "42601"),
        ("SELECT ?, ?", (1,), scrollql.ProgrammingError, "42P02"),
        ("SELECT :a", {"b": 1}, scrollql.ProgrammingError, None),
        ("SELECT ?", {"a": 1}, scrollql.ProgrammingError, None),
        ("SELECT ?", "a", scrollql.ProgrammingError, None),
        ("SELECT ?", (object(),), scrollql.ProgrammingError, "42804"),
        ("SELECT 1 / n FROM t", (), scrollql.DataError, "22012"),
        ("INSERT INTO t (n) VALUES (1)", (), scrollql.IntegrityError, "23505"),
    ],
)
def test_errors_have_the_standard_classes(numbers, sql, parameters, kind, sqlstate):
    with pytest.raises(kind) as raised:
        numbers.execute(sql, parameters)
    copy = pickle.loads(pickle.dumps(raised.value))
    assert (type(copy), copy.sqlstate, str(copy)) == (kind, sqlstate, str(raised.value))
    assert not numbers.in_transaction


def test_rows_before_an_error_are_fetched_and_the_error_stays(numbers):
    cursor = numbers.execute("SELECT 1 / (5000 - n) FROM t")
    assert len(cursor.fetchmany(5000)) == 5000
    for _ in range(2):
        with pytest.raises(scrollql.DataError, match="zero"):
            cursor.fetchone()


def test_a_short_fetch_reads_little_of_a_huge_result(numbers):
    cursor = numbers.execute("SELECT a.n, b.n FROM t a, t b, t c")
    assert len([cursor.fetchone() for _ in range(20)]) == 20
    assert (cursor.rownumber, cursor.rows_read < 200) == (20, True)


def test_description(connection):
    cursor = connection.execute("SELECT 1 AS a, 'x' AS b, DATE '2020-01-01' AS c, x'00' AS d")
    assert [len(column) for column in cursor.description] == [7] * 4
    assert [column[1] for column in cursor.description] == [
        scrollql.NUMBER,
        scrollql.STRING,
        scrollql.DATETIME,
        scrollql.BINARY,
    ]
    assert cursor.description[0][1] != scrollql.STRING


def test_returning_and_total_changes(numbers):
    before = numbers.total_changes
    cursor = numbers.execute("DELETE FROM t WHERE n < 2 RETURNING n")
    assert (cursor.rowcount, sorted(cursor), numbers.total_changes - before) == (2, [(0,), (1,)], 2)


def test_a_block_undoes_definitions_too(connection):
    with pytest.raises(KeyError), connection:
        connection.executescript("CREATE TABLE t (n INT); INSERT INTO t VALUES (1)")
        raise KeyError
    assert connection.execute("SHOW TABLES").fetchall() == []


def test_transactions_nest_as_savepoints(numbers):
    with numbers.transaction():
        numbers.execute("DELETE FROM t WHERE n < 10")
        with contextlib.suppress(KeyError), numbers.transaction():
            with numbers.transaction():
                numbers.execute("DELETE FROM t")
            raise KeyError
    assert (count(numbers), numbers.in_transaction) == (9990, False)


@pytest.mark.parametrize("outer", ["with", "transaction"])
@pytest.mark.parametrize("inner", ["transaction", "load"])
def test_an_inner_block_does_not_commit_an_outer_one(numbers, outer, inner):
    with pytest.raises(KeyError), numbers if outer == "with" else numbers.transaction():
        if inner == "load":
            numbers.load("t", numbers.list("SELECT -1 AS n"))
        else:
            with numbers.transaction(), numbers:
                numbers.execute("INSERT INTO t (n) VALUES (-1)")
        assert count(numbers) == 10001
        raise KeyError
    assert (count(numbers), numbers.in_transaction) == (10000, False)


def test_sqlite3s_way_to_ask_for_autocommit(numbers):
    numbers.isolation_level = None
    assert not numbers.execute("DELETE FROM t").connection.in_transaction
    assert scrollql.connect(":memory:", isolation_level=None, check_same_thread=False).autocommit


def test_a_file_that_was_replaced_is_not_mistaken_for_the_old_one(path):
    old = scrollql.connect(path)
    old.execute("CREATE TABLE old (n INT)")
    path.unlink()
    scrollql.connect(path).execute("CREATE TABLE t (n INT)")
    old.close()
    assert count(scrollql.connect(path)) == 0


def test_executemany_under_autocommit_is_all_or_nothing(numbers):
    numbers.autocommit = True
    with pytest.raises(scrollql.IntegrityError):
        numbers.executemany("INSERT INTO t (n) VALUES (?)", [(-1,), (0,)])
    copied = numbers.executemany("INSERT INTO t (n) VALUES (?)", numbers.execute("SELECT -1 - n FROM t WHERE n < 50"))
    assert (copied.rowcount, count(numbers), numbers.in_transaction) == (50, 10050, False)


def test_connections_share_a_file_and_wait_for_its_writer(path):
    first = scrollql.connect(path, timeout=0.05)
    second = scrollql.connect(str(path))
    reader = scrollql.connect(path, read_only=True)
    first.execute("CREATE TABLE t (n INT)")
    first.execute("INSERT INTO t VALUES (1)")
    assert count(second) == 0
    with pytest.raises(scrollql.OperationalError) as raised:
        second.execute("INSERT INTO t VALUES (2)")
    assert raised.value.sqlstate == "55P03"
    first.commit()
    assert count(reader) == 1
    with pytest.raises(scrollql.OperationalError, match="read-only"):
        reader.execute("DELETE FROM t")


def test_closing_rolls_back_and_frees_the_file_whatever_is_still_referred_to(path):
    connection = scrollql.connect(path)
    connection.execute("CREATE TABLE t AS SELECT value AS n FROM generate_series(1, 1000)")
    connection.execute("DELETE FROM t WHERE n > 500")
    cursor = connection.execute("SELECT * FROM t")
    rows = connection.list("SELECT * FROM t")
    connection.close()
    connection.close()
    for use in [cursor.fetchone, lambda: rows[0], connection.cursor, connection.commit]:
        with pytest.raises(scrollql.ProgrammingError, match="closed"):
            use()
    script = "import scrollql, sys; print(len(scrollql.connect(sys.argv[1]).list('SELECT * FROM t')))"
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True) == "1000\n"


def test_bad_files_are_refused_and_left_alone(path):
    with pytest.raises(scrollql.OperationalError):
        scrollql.connect(path, read_only=True)
    path.write_text("not a database, but someone's notes")
    with pytest.raises(scrollql.DatabaseError, match="test.db"):
        scrollql.connect(path)
    assert path.read_text() == "not a database, but someone's notes"


def test_row_factories(connection):
    connection.row_factory = scrollql.Row
    row = connection.execute('SELECT 1 AS id, 2 AS "Total"').fetchone()
    assert (row, row["total"], row[-1], dict(row)) == ((1, 2), 2, 2, {"id": 1, "Total": 2})
    assert repr(pickle.loads(pickle.dumps(row))) == "Row(id=1, Total=2)"
    cursor = connection.cursor()
    cursor.row_factory = lambda cursor, values: values[0] if cursor.description else "no description"
    assert list(cursor.execute("VALUES (1), (NULL), (2)")) == [1, None, 2]


def test_a_cycle_through_a_row_factory_is_collected():
    def make():
        connection = scrollql.connect(":memory:")
        cursor = connection.cursor()
        connection.row_factory = lambda _, values: (cursor, values)
        return weakref.ref(connection)

    reference = make()
    gc.collect()
    assert reference() is None


def test_the_engines_warnings_are_pythons(numbers):
    with pytest.warns(scrollql.Warning, match="KEYSET"):
        numbers.execute("DECLARE c CURSOR DYNAMIC TYPE_WARNING FOR SELECT n FROM t ORDER BY name")
