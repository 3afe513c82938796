"""Lists, against Python's own."""

import random

import pytest
from django.conf import settings
from django.core.paginator import Paginator

import scrollql

QUERIES = [
    "SELECT n, name FROM t WHERE n < 300 ORDER BY n",
    "SELECT n, name FROM t WHERE n % 31 = 0 ORDER BY n DESC",
    "SELECT n, name FROM t WHERE n < 300 ORDER BY name",
    "SELECT a.n * 100 + b.n AS n, b.name FROM t a JOIN t b ON a.parity = b.parity WHERE a.n < 9 AND b.n < 50 ORDER BY a.n, b.n",
    "SELECT n / 50 AS n, max(name) AS name FROM t GROUP BY 1 ORDER BY 1",
    "SELECT n, name FROM t WHERE n < 0",
]
CUBE = "SELECT a.n, b.n AS m, c.n AS k FROM t a, t b, t c ORDER BY a.n, b.n, c.n"


def random_slice(choose):
    def bound():
        return choose.choice([None, None, choose.randint(-350, 350), choose.randint(-5, 5), 10**50, -(10**50)])

    return slice(bound(), bound(), choose.choice([None, None, 1, -1, 2, -3, 70, 10**50]))


@pytest.mark.parametrize("sql", QUERIES)
def test_slices_of_slices_behave_as_those_of_a_list(numbers, sql):
    choose = random.Random(sql)
    whole = numbers.execute(sql).fetchall()
    for _ in range(60):
        rows, expected = numbers.list(sql), whole
        for _ in range(choose.randint(0, 2)):
            key = random_slice(choose)
            rows, expected = rows[key], expected[key]
        index = choose.randint(-len(expected) - 2, len(expected) + 1)
        if -len(expected) <= index < len(expected):
            assert rows[index] == expected[index]
            assert (expected[index] in rows, rows.count(expected[index]), () in rows) == (True, 1, False)
            assert rows.index(expected[index]) == expected.index(expected[index])
        else:
            with pytest.raises(IndexError):
                rows[index]
        matches = [position for position, row in enumerate(expected) if row[0] % 7 == 3]
        assert rows.find("n % ? = 3", (7,)) == (matches[0] if matches else None)
        assert rows.find("n = 3") == next((position for position, row in enumerate(expected) if row[0] == 3), None)
        assert (bool(rows), [row for row in rows]) == (bool(expected), expected)
        assert (len(rows), list(reversed(rows)), rows == expected) == (len(expected), expected[::-1], True)


def test_a_trillion_rows_cost_only_those_that_are_read(numbers):
    rows = numbers.list(CUBE)
    assert (len(rows), rows[10**9]) == (10**12, (10, 0, 0))
    assert rows[-2:] == [(9999, 9999, 9998), (9999, 9999, 9999)]
    assert rows[:: -(10**11)][1] == (8999, 9999, 9999)
    assert rows.rows_read < 50
    assert rows.find("n = :n AND m = 3", {"n": 5000}) == 5000 * 10**8 + 3 * 10**4


@pytest.mark.parametrize("query", [("n >= :least", {"least": 1}), ("n >= ?", (1,))])
@pytest.mark.parametrize("condition", [("n = :n", {"n": 5}), ("n = ?", (5,))])
def test_a_condition_may_have_another_style_of_parameter(numbers, query, condition):
    assert numbers.list(f"SELECT n FROM t WHERE {query[0]}", query[1]).find(*condition) == 4


def test_more_rows_than_len_can_count(numbers):
    rows = numbers.list("SELECT a.n FROM t a, t b, t c, t d, t e ORDER BY a.n")
    assert (rows.length, rows[-1], rows[10**19], len(rows[10**19 :][:3])) == (10**20, (9999,), (1000,), 3)
    with pytest.raises(OverflowError, match="length"):
        len(rows)


def test_the_head_of_a_filtered_list_needs_no_count(numbers):
    rows = numbers.list("SELECT n FROM t WHERE n % 3 = 1 ORDER BY n")
    assert (list(rows[:3]), rows[4], bool(rows)) == ([(1,), (4,), (7,)], (13,), True)
    assert rows.rows_read < 100


def test_a_list_is_a_snapshot_until_it_is_refreshed(numbers):
    rows = numbers.list("SELECT n, parity FROM t ORDER BY n")
    head = rows[:3]
    numbers.executescript(
        "DELETE FROM t WHERE n = 1; INSERT INTO t (n) VALUES (-5), (-4); UPDATE t SET parity = 7 WHERE n = 2"
    )
    assert (len(rows), rows.find("n = 1"), rows.find("n < 0"), rows.page(2).rows) == (10000, 1, None, [(0, 0), (1, 1)])
    assert rows.refresh() == scrollql.Changes(removed=[1], inserted=[0, 1], updated=[3])
    assert (len(rows), rows[3], rows.find("n = 1")) == (10001, (2, 7), None)
    assert head == [(0, 0), (1, 1), (2, 0)]
    with pytest.raises(scrollql.ProgrammingError, match="slice"):
        head.refresh()
    numbers.execute("UPDATE t SET parity = 5")
    assert (rows.refresh(), rows[-1]) == (None, (9999, 5))


def test_a_list_outlives_its_transaction_and_sees_temporary_tables(numbers):
    numbers.execute("CREATE TEMP TABLE picked AS SELECT 7 AS n")
    numbers.execute("UPDATE t SET name = 'mine' WHERE n = 7")
    rows = numbers.list("SELECT name FROM t JOIN picked USING (n)")
    numbers.rollback()
    assert (rows[0], rows.find("name = 'mine'")) == (("mine",), 0)


def test_pages_go_both_ways_and_survive_writes_and_restarts(path):
    connection = scrollql.connect(path)
    connection.execute("CREATE TABLE t AS SELECT value AS n FROM generate_series(1, 25)")
    sql = "SELECT n FROM t WHERE n > ? ORDER BY n DESC"
    first = connection.list(sql, (2,)).page(10, total=True, encrypt=True)
    assert (first.rows[-1], first.columns, first.total, first.previous) == ((16,), ("n",), 23, None)
    with connection:
        connection.execute("DELETE FROM t WHERE n IN (15, 20)")
    connection.close()
    connection = scrollql.connect(path)
    second = connection.page(sql, (2,), size=10, after=first.next, total=True)
    assert (second.rows[0], second.offset) == ((14,), 9)
    assert connection.page(sql, (2,), size=2, before=second.previous).rows == [(17,), (16,)]
    last = connection.page(sql, (2,), size=2, last=True)
    assert (last.rows, last.next) == ([(4,), (3,)], None)
    with pytest.raises(scrollql.DataError):
        connection.page(sql, (3,), after=first.next)
    with pytest.raises(ValueError, match="one place"):
        connection.page(sql, (2,), after=first.next, at=3)


def test_djangos_paginator(numbers):
    settings.configure(USE_I18N=False)
    rows = numbers.list(CUBE)
    paginator = Paginator(rows, 50)
    page = paginator.page(10**10)
    assert (paginator.num_pages, page.has_next(), len(page)) == (2 * 10**10, True, 50)
    assert (page[0], list(page)[-1]) == ((4999, 9999, 9950), (4999, 9999, 9999))
    assert rows.rows_read < 100


def test_the_repr_has_the_head_the_tail_and_the_count(numbers):
    rows = numbers.list("SELECT a.n, '<b>' || repeat('x', 99) || b.n AS \"<i>\" FROM t a, t b ORDER BY a.n, b.n")
    lines = repr(rows).splitlines()
    assert lines[0] == "<scrollql.List of 100,000,000 rows, 2 columns>"
    assert [line.split()[0] for line in lines[6:9]] == ["4", "...", "99999995"]
    assert (len(lines), max(map(len, lines)) < 70) == (13, True)
    table = rows._repr_html_()
    assert ("<b>" in table, "<i>" in table, table.count("<tr>"), "100,000,000 rows" in table) == (
        False,
        False,
        12,
        True,
    )
    assert len(repr(rows[:7]).splitlines()) == 9
    rows.close()
    assert "closed" in repr(rows)


def test_only_a_query_is_a_list(numbers):
    with pytest.raises(scrollql.ProgrammingError, match="only a query"):
        numbers.list("DELETE FROM t RETURNING n")
    with pytest.raises(TypeError):
        numbers.list("SELECT n FROM t")["n"]
    assert len(numbers.list("SELECT n FROM t")) == 10000
