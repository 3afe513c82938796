"""A result split among worker processes on loopback."""

import contextlib
import os
import shutil
import signal

import pandas as pd
import pyarrow as pa
import pytest
from distributed import Client, LocalCluster
from scrollql.dask import _schema_of, read_sql

import scrollql

ROWS = 20_000
QUERIES = {
    "table": "SELECT * FROM t",
    "join": "SELECT t.n, k.label, price FROM t JOIN kinds k ON k.id = t.kind ORDER BY t.n DESC",
    "filter": "SELECT n, rare, price / 7 AS share FROM t WHERE n % 3 > 0 ORDER BY n",
    "sort with ties": "SELECT kind, name FROM t ORDER BY kind",
    "groups": "SELECT name, count(*) AS n, avg(CAST(n AS DOUBLE)) AS mean FROM t GROUP BY name",
    "types": "SELECT md5(name)::uuid AS u, to_json(name) AS j, n * INTERVAL '1 day' AS i, DATE '2020-01-01' + n AS d FROM t",
    "long keys": "SELECT n FROM t WHERE n % 500 = 0 ORDER BY repeat(name, 20000)",
    "two rows": "SELECT n FROM t WHERE n < 2",
    "no rows": "SELECT n, name FROM t WHERE n < 0",
}


@pytest.fixture(scope="module")
def client():
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        yield client


def write(path, script):
    with contextlib.closing(scrollql.connect(path)) as connection:
        connection.executescript(script)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("dask") / "test.db"
    write(
        path,
        f"""
        CREATE TABLE kinds (id INT PRIMARY KEY, label TEXT);
        INSERT INTO kinds SELECT value, 'kind ' || value FROM generate_series(0, 9);
        CREATE TABLE t (n INT PRIMARY KEY, kind INT NOT NULL REFERENCES kinds, name TEXT, price DECIMAL(8,2), rare INT);
        INSERT INTO t SELECT value, value % 10, 'n' || (value * 7919 % 997), value / 4.0, CASE value WHEN 1 THEN 1 END
        FROM generate_series(0, {ROWS - 1});
        """,
    )
    return path


def read_alone(path, sql):
    with contextlib.closing(scrollql.connect(path, read_only=True)) as connection:
        rows = connection.list(sql)
        return pa.RecordBatchReader.from_stream(rows, _schema_of(rows)).read_pandas(types_mapper=pd.ArrowDtype)


def assert_same(found, expected):
    assert found.index.tolist() == expected.index.tolist()
    assert pa.table(found.reset_index(drop=True)).equals(pa.table(expected))


@pytest.mark.parametrize("name", QUERIES)
def test_the_rows_equal_a_single_readers(client, file, name):
    frame = read_sql(file, QUERIES[name], npartitions=5)
    assert frame.known_divisions
    assert_same(frame.compute(), read_alone(file, QUERIES[name]))


def test_partitions_are_exact_ranges_and_one_is_read_for_one_row(client, file):
    frame = read_sql(file, "SELECT n FROM t WHERE n >= ?", (1000,), partition_rows=6000)
    assert frame.divisions == (0, 6000, 12000, 18000, 18999)
    assert frame.map_partitions(len).compute().tolist() == [6000, 6000, 6000, 1000]
    wanted = frame.loc[12000:12001]
    assert (wanted.optimize().npartitions, wanted.compute()["n"].tolist()) == (1, [13000, 13001])


def test_an_interval_is_a_duration_unless_it_has_months(client, file):
    assert read_sql(file, "SELECT INTERVAL '1 day -1 second' AS i").compute()["i"].tolist() == [
        pd.Timedelta(86399, "s")
    ]
    with pytest.raises(pa.ArrowException, match="does not fit"):
        read_sql(file, "SELECT INTERVAL '1 month' AS i")


def test_the_divisions_of_eight_trillion_rows(client, file):
    frame = read_sql(file, "SELECT a.n, b.n AS m, c.n AS k FROM t a, t b, t c ORDER BY 1, 2, 3", npartitions=1000)
    assert frame.divisions[-2:] == (ROWS**3 // 1000 * 999, ROWS**3 - 1)


@pytest.mark.parametrize("name", ["table", "join", "filter"])
def test_no_worker_reads_the_rows_before_its_range(client, file, name):
    frame = read_sql(file, QUERIES[name], npartitions=10)
    reads = frame.map_partitions(lambda part: pd.Series([part.attrs["rows_read"]]), meta=("reads", "int64")).compute()
    assert ROWS // 20 < reads.min() <= reads.max() < 2.2 * ROWS / 10


def die_once(part, flag):
    if part.index[0] >= ROWS // 2:
        with contextlib.suppress(FileExistsError):
            os.mkdir(flag)
            os.kill(os.getpid(), signal.SIGKILL)
    return part


def test_a_killed_worker_loses_no_rows(client, file, tmp_path):
    before = set(client.run(os.getpid).values())
    frame = read_sql(file, QUERIES["join"], npartitions=8)
    found = frame.map_partitions(die_once, str(tmp_path / "died"), meta=frame._meta).compute()
    assert_same(found, read_alone(file, QUERIES["join"]))
    assert len(before - set(client.run(os.getpid).values())) == 1
    client.wait_for_workers(2)


def test_workers_read_a_copy_or_a_backup(client, file, tmp_path):
    shutil.copy(file, tmp_path / "copy.db")
    with contextlib.closing(scrollql.connect(file)) as connection:
        connection.backup(tmp_path / "backup.db")
    for name in ["copy.db", "backup.db"]:
        frame = read_sql(file, QUERIES["filter"], npartitions=2, worker_path=tmp_path / name)
        assert_same(frame.compute(), read_alone(file, QUERIES["filter"]))


def test_a_task_refuses_any_other_database_or_commit(client, file, tmp_path):
    planned, behind, diverged, other = (tmp_path / name for name in ["planned", "behind", "diverged", "other"])
    for copy in [planned, behind, diverged]:
        shutil.copy(file, copy)
    write(planned, "UPDATE t SET rare = 2 WHERE n = 7")
    write(diverged, "UPDATE t SET rare = 3 WHERE n = 7")
    write(other, "CREATE TABLE unrelated (n INT)")
    for path, complaint in [
        (behind, "is at commit 4, but the query was planned at commit 5"),
        (diverged, "has had other changes"),
        (other, "is another database"),
        (tmp_path / "missing", "cannot open"),
    ]:
        with pytest.raises(scrollql.OperationalError, match=complaint):
            read_sql(planned, QUERIES["table"], worker_path=path).compute()
    with contextlib.closing(scrollql.connect(planned)), pytest.raises(scrollql.OperationalError, match="in use"):
        read_sql(planned, QUERIES["table"]).compute()


def test_what_cannot_be_split_is_refused(client, file):
    with pytest.raises(scrollql.ProgrammingError, match="now"):
        read_sql(file, "SELECT n, now() FROM t", npartitions=4).compute()
    with pytest.raises(scrollql.ProgrammingError, match="named n"):
        read_sql(file, "SELECT a.n, b.n FROM t a, t b")
    with pytest.raises(ValueError, match="larger"):
        read_sql(file, "SELECT a.n FROM t a, t b, t c")
    with pytest.raises(ValueError, match="not both"):
        read_sql(file, QUERIES["table"], npartitions=1, partition_rows=1)
