import contextlib

import pytest

import scrollql


@pytest.fixture
def connection():
    with contextlib.closing(scrollql.connect(":memory:")) as connection:
        yield connection


@pytest.fixture
def numbers(connection):
    """A connection with the table t, whose n runs from 0 to 9,999."""
    connection.executescript("""
        CREATE TABLE t (n INT PRIMARY KEY, name TEXT, parity INT);
        INSERT INTO t SELECT value, 'n' || (value * 7919 % 10000), value % 2 FROM generate_series(0, 9999);
    """)
    return connection


@pytest.fixture
def path(tmp_path):
    return tmp_path / "test.db"
