"""Arrow streams, out of results and into tables."""

import datetime as dt
from decimal import Decimal

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from samples import SAMPLES

import scrollql


def tuples(table):
    return list(zip(*(column.to_pylist() for column in table.columns), strict=True))


@pytest.mark.parametrize("sql_type", SAMPLES)
def test_every_type_goes_out_and_in_again(connection, sql_type):
    values = [None, *SAMPLES[sql_type]] * 100
    connection.execute(f"CREATE TABLE t (id INT PRIMARY KEY, v {sql_type})")
    connection.executemany("INSERT INTO t VALUES (?, ?)", enumerate(values))
    table = pa.table(connection.execute("SELECT * FROM t"))
    table.validate(full=True)
    if sql_type not in ("INTERVAL", "JSON"):
        assert table["v"].to_pylist() == values
    assert connection.load("copy", table) == len(values)
    assert connection.execute("SELECT * FROM copy").fetchall() == list(enumerate(values))


@pytest.mark.parametrize("sql", ["SELECT * FROM t", "SELECT * FROM t WHERE n % 3 = 0", "SELECT * FROM t ORDER BY name"])
@pytest.mark.parametrize(
    "key", [slice(None), slice(17, 3100), slice(None, None, -1), slice(-900, None, 7), slice(5, 5)]
)
def test_slices_export_their_own_rows(numbers, sql, key):
    rows = numbers.list(sql)
    assert tuples(pa.table(rows[key])) == numbers.execute(sql).fetchall()[key]


def test_a_result_exports_the_rows_that_are_left(numbers):
    for model in [None, "static", "keyset", "dynamic", "fast_forward"]:
        cursor = numbers.cursor(model).execute("SELECT n FROM t ORDER BY n")
        cursor.fetchmany(3)
        assert pa.table(cursor)["n"].to_pylist() == list(range(3, 10000))
        assert cursor.fetchone() is None


def test_a_huge_list_is_read_in_batches(numbers):
    rows = numbers.list("SELECT a.n, b.n AS m, 1.0 / (b.n + 1) AS share FROM t a, t b, t c")
    batch = pa.RecordBatchReader.from_stream(rows[10**11 :]).read_next_batch()
    assert 0 < batch.num_rows < 100_000
    assert rows.rows_read < 300_000


def test_pandas_polars_and_duckdb_read_lists_and_results(numbers):
    sql = "SELECT n, name, CAST(n AS DECIMAL(8,2)) AS price, DATE '2020-01-01' + n AS day FROM t WHERE n < 5000"
    expected = numbers.execute(sql).fetchall()
    for make in [numbers.list, numbers.execute]:
        assert list(pd.DataFrame.from_arrow(make(sql)).itertuples(index=False, name=None)) == expected
        assert pl.DataFrame(make(sql)).rows() == expected
        source = make(sql)  # noqa: F841 (DuckDB finds it by its name)
        assert duckdb.sql("SELECT * FROM source").fetchall() == expected


def test_tables_load_from_pandas_polars_duckdb_and_a_list(numbers):
    expected = [(1, "a"), (2, None)]
    sources = [
        pd.DataFrame({"id": [1, 2], "my name": ["a", None]}),
        pd.DataFrame({"id": [1, 2], "my name": ["a", None]}).set_index("id"),
        pd.DataFrame({"id": [1, 2], "my name": ["a", None]}, index=["x", "y"]),
        pl.DataFrame({"id": [1, 2], "my name": ["a", None]}),
        duckdb.sql("SELECT * FROM (VALUES (1, 'a'), (2, NULL)) v(id, \"my name\")"),
        numbers.list("SELECT n AS id, CASE n WHEN 1 THEN 'a' END AS \"my name\" FROM t")[1:3],
    ]
    for number, source in enumerate(sources):
        assert numbers.load(f'"table" {number}', source, primary_key="id") == 2
        assert numbers.execute(f'SELECT * FROM """table"" {number}"').fetchall() == expected


@pytest.mark.parametrize(
    ("array", "expected"),
    [
        (pa.array([2**64 - 1], pa.uint64()), Decimal(2**64 - 1)),
        (pa.array([-3], pa.int8()), -3),
        (pa.array([1.5], pa.float16()), 1.5),
        (pa.array([Decimal("1.25")], pa.decimal256(50, 30)), Decimal("1.25")),
        (pa.array([Decimal(1200)], pa.decimal128(4, -2)), Decimal(1200)),
        (pa.array(["a", "b"]).dictionary_encode()[1:], "b"),
        (pa.RunEndEncodedArray.from_arrays([2, 3], ["a", "b"])[2:], "b"),
        (pa.array(["long enough not to be inlined"], pa.string_view()), "long enough not to be inlined"),
        (pa.array([b"ab"], pa.binary(2)), b"ab"),
        (pa.array([-86_400_000], pa.date64()), dt.date(1969, 12, 31)),
        (pa.array([61], pa.time32("s")), dt.time(0, 1, 1)),
        (pa.array([0], pa.timestamp("s", "Asia/Tokyo")), dt.datetime(1970, 1, 1, tzinfo=dt.UTC)),
        (pa.array([-1500], pa.duration("ms")), dt.timedelta(seconds=-1.5)),
        (pa.array([[{"a": 1, "b": [dt.date(2020, 1, 2), None]}]]), [{"a": 1, "b": ["2020-01-02", None]}]),
        (pa.array([[(1, "x")]], pa.map_(pa.int32(), pa.string())), {"1": "x"}),
        (pa.nulls(1), None),
    ],
    ids=lambda value: str(getattr(value, "type", "")),
)
def test_arrows_other_types_load(connection, array, expected):
    connection.load("t", pa.table({"v": array}))
    assert connection.execute("SELECT v FROM t").fetchall() == [(expected,)]


def test_lost_nanoseconds_are_warned_of(connection):
    with pytest.warns(scrollql.Warning, match="column v had nanoseconds"):
        connection.load("t", pa.table({"v": pa.array([1001], pa.timestamp("ns"))}))


def test_a_load_that_fails_leaves_nothing(numbers):
    def batches():
        yield pa.record_batch({"n": [-1]})
        raise OSError("the disk is gone")

    with pytest.raises(scrollql.DataError, match="the disk is gone"):
        numbers.load("new", pa.RecordBatchReader.from_batches(pa.schema({"n": pa.int64()}), batches()))
    numbers.execute("DELETE FROM t WHERE n > 5")
    with pytest.raises(scrollql.IntegrityError, match="row 2"):
        numbers.load("t", pa.table({"name": ["new", "old"], "n": [-1, 0]}))
    with pytest.raises(scrollql.DataError, match="column v.*28 digits"):
        numbers.load("new", pa.table({"v": pa.array([Decimal("1" * 38)])}))
    with pytest.raises(TypeError, match="__arrow_c_stream__"):
        numbers.load("new", [(1,)])
    assert (len(numbers.list("SELECT * FROM t")), len(numbers.execute("SHOW TABLES").fetchall())) == (6, 1)


def test_a_stream_that_uses_its_loading_connection_is_refused(numbers):
    batches = (pa.record_batch({"n": numbers.execute("SELECT 1").fetchone()}) for _ in range(1))
    with pytest.raises(scrollql.DataError, match="within one of its own calls"):
        numbers.load("new", pa.RecordBatchReader.from_batches(pa.schema({"n": pa.int64()}), batches))


@pytest.mark.parametrize(
    ("select", "scale"),
    [
        ("price", 2),
        ("price * n * 1.5", 3),
        ("sum(price) OVER (ORDER BY n)", 2),
        ("CASE WHEN n < 69999 THEN 1 ELSE 0.125 END", 3),
        ("CAST(CASE WHEN n < 69999 THEN '1' ELSE '0.125' END AS DECIMAL)", 18),
        ("(70000 - n) / 7.0", 28),
    ],
)
def test_a_decimals_scale_suits_rows_that_come_late(connection, select, scale):
    connection.executescript("""
        CREATE TABLE t (n INT PRIMARY KEY, price DECIMAL(10,2));
        INSERT INTO t SELECT value, CASE value WHEN 69999 THEN 1.25 END FROM generate_series(0, 69999);
    """)
    rows = connection.list(f"SELECT {select} AS v FROM t ORDER BY n")
    column = pa.table(rows)["v"]
    assert (column.type.scale, column[-1].as_py()) == (scale, rows[-1][0])


def test_a_decimal_is_never_rounded_to_fit(connection):
    rows = connection.list("SELECT 0.125 AS v")
    reader = pa.RecordBatchReader.from_stream(rows, schema=pa.schema({"v": pa.decimal128(38, 2)}))
    for _ in range(2):
        with pytest.raises(pa.ArrowException, match="column v: 0.125 does not fit"):
            reader.read_all()


def test_errors_reach_the_consumer(numbers):
    with pytest.raises(pa.ArrowException, match="zero"):
        pa.table(numbers.list("SELECT 1 / (9000 - n) FROM t"))
    reader = pa.RecordBatchReader.from_stream(numbers.list("SELECT * FROM t"))
    numbers.close()
    with pytest.raises(pa.ArrowException, match="closed"):
        reader.read_all()
