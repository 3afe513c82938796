"""Every type, both ways."""

import datetime as dt
import math
from decimal import Decimal
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from samples import SAMPLES

import scrollql


def echo(connection, value):
    return connection.execute("SELECT ?", (value,)).fetchone()[0]


@pytest.mark.parametrize("sql_type", SAMPLES)
def test_values_come_back_as_they_were_stored(connection, sql_type):
    values = [None, *SAMPLES[sql_type]] * 100
    connection.execute(f"CREATE TABLE t (id INT PRIMARY KEY, v {sql_type})")
    connection.executemany("INSERT INTO t VALUES (?, ?)", enumerate(values))
    for rows in [connection.execute("SELECT v FROM t ORDER BY id"), connection.list("SELECT v FROM t ORDER BY id")]:
        assert [repr(row[0]) for row in rows] == [repr(value) for value in values]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (2**64, Decimal(2**64)),
        (Decimal("1E+3"), Decimal(1000)),
        (Decimal("1." + "0" * 40), Decimal(1)),
        (bytearray(b"a"), b"a"),
        (memoryview(b"abc")[1:], b"bc"),
        (np.int32(5), 5),
        (np.float32(0.5), 0.5),
        (np.bool_(True), True),
        (pd.NaT, None),
        (pd.NA, None),
        (
            dt.datetime(2024, 10, 27, 2, 30, fold=1, tzinfo=ZoneInfo("Europe/Paris")),
            dt.datetime(2024, 10, 27, 1, 30, tzinfo=dt.UTC),
        ),
        (scrollql.Json("text"), "text"),
        ((Decimal("1.5"), dt.date(2020, 1, 2)), [1.5, "2020-01-02"]),
    ],
)
def test_other_objects_become_the_nearest_type(connection, given, expected):
    assert repr(echo(connection, given)) == repr(expected)


def test_nan_survives(connection):
    assert math.isnan(echo(connection, math.nan))


def holding_itself():
    items = []
    items.append(items)
    return items


@pytest.mark.parametrize(
    "value",
    [
        10**40,
        Decimal("NaN"),
        Decimal("1e999999999"),
        Decimal("0." + "1" * 40),
        dt.time(1, tzinfo=dt.UTC),
        np.datetime64("2020-01-01T00:00:00.000000001"),
        pd.Timestamp(1),
        pd.Timedelta(1500),
        {1: 2},
        holding_itself(),
    ],
    ids=lambda value: type(value).__name__,
)
def test_what_would_be_changed_is_refused(connection, value):
    with pytest.raises((scrollql.DataError, scrollql.ProgrammingError), match="parameter 1"):
        echo(connection, value)


def test_a_date_that_python_lacks_is_an_error(connection):
    cursor = connection.execute("SELECT DATE '0001-01-05' - value FROM generate_series(1, 5)")
    for _ in range(2):
        with pytest.raises(scrollql.DataError, match="cast it to text"):
            cursor.fetchall()


@pytest.mark.parametrize("sql_type", ["INT", "TEXT", "DECIMAL", "DATE", "TIMESTAMP", "TIMESTAMPTZ", "UUID", "BLOB"])
def test_a_list_serves_for_any(connection, sql_type):
    connection.execute(f"CREATE TABLE t (v {sql_type})")
    connection.executemany("INSERT INTO t VALUES (?)", [(value,) for value in SAMPLES[sql_type]])
    wanted = SAMPLES[sql_type][1:]
    assert [row[0] for row in connection.execute("SELECT v FROM t WHERE v = ANY(?)", (wanted,))] == wanted


def test_sql_gives_the_types_that_python_expects(connection):
    sql = "SELECT INTERVAL '1 month 2 days', INTERVAL '-1 second', '00000000-0000-0000-0000-000000000001'::uuid"
    assert connection.execute(sql).fetchone() == (scrollql.Interval(1, 2), dt.timedelta(seconds=-1), UUID(int=1))
