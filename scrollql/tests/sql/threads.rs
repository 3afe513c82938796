//! Work that threads share, against the same work on one thread.

use scrollql::{Database, Options, Session};

use crate::batches::outcome;
use crate::support::{rows, rows_read, text};

/// Most names and most pairs of `a` and `b` are rare, and one name is NULL.
fn many_keys(memory_bytes: usize) -> Session {
    let mut options = Options::default();
    options.threads = 3.try_into().unwrap();
    options.memory_bytes = memory_bytes;
    let mut session = Database::in_memory_with(&options).session();
    let script = "CREATE TABLE t (id INT PRIMARY KEY, a INT, b INT, name TEXT);
        INSERT INTO t SELECT n, n * 7919 % 70001, n % 3, 'a name that is long ' || nullif(n * n % 250007, 4)
        FROM generate_series(1, 300000) AS n; SET kept_lists = OFF";
    session.execute_script(script).unwrap();
    session
}

const LARGE_PASSES: [&str; 8] = [
    "SELECT a, avg(id), avg(b) FILTER (WHERE a < 9000) FROM t GROUP BY a ORDER BY 2, 1 LIMIT 300 OFFSET 35000",
    "SELECT a, b, sum(id), min(name) FROM t GROUP BY b, a ORDER BY 3, 1, 2 LIMIT 500 OFFSET 900",
    "SELECT name, count(*) FROM t GROUP BY name ORDER BY 2 DESC, 1 LIMIT 50",
    "SELECT count(DISTINCT name) FROM t",
    "SELECT b, count(DISTINCT name), count(*) FROM t GROUP BY b ORDER BY b",
    "SELECT sum(length(name) * b), count(*) FROM (SELECT DISTINCT name, b FROM t) d",
    "SELECT count(*), sum(x.id - y.a) FROM t x JOIN t y ON y.name = x.name AND y.id >= x.id",
    "SELECT count(*) FROM t x JOIN t y ON y.a = x.id WHERE y.b < 2",
];

#[test]
fn helpers_change_no_result_and_maxdop_1_has_none() {
    let mut session = many_keys(1 << 30);
    for sql in LARGE_PASSES {
        let alone = format!("{sql} OPTION (MAXDOP 1)");
        let expected =
            outcome(&mut session, &format!("{sql} OPTION (MAXDOP 1, DISABLE (VECTORS))"));
        assert_eq!(outcome(&mut session, sql), expected, "{sql}");
        let shared = text(&mut session, &format!("EXPLAIN ANALYZE {sql}"));
        assert!(shared.contains("helpers"), "{shared}");
        let alone = text(&mut session, &format!("EXPLAIN ANALYZE {alone}"));
        assert!(!alone.contains("helpers"), "{alone}");
    }
}

#[test]
fn threads_share_the_groups_of_an_unnested_subquery_if_they_fit_and_the_table_is_large() {
    let above_average = |condition: &str| {
        format!(
            "SELECT count(*), sum(a) FROM t x
            WHERE {condition} AND id > (SELECT avg(id) FROM t WHERE a = x.a AND {condition})"
        )
    };
    for (memory_bytes, condition, is_shared) in
        [(1 << 30, "id > 0", true), (1 << 30, "id < 5000", false), (8 << 20, "id > 0", false)]
    {
        let mut session = many_keys(memory_bytes);
        let sql = above_average(condition);
        let alone = format!("{sql} OPTION (MAXDOP 1, DISABLE (VECTORS))");
        assert_eq!(outcome(&mut session, &sql), outcome(&mut session, &alone), "{sql}");

        let result = session.query(&format!("EXPLAIN ANALYZE {sql}"), ()).unwrap();
        let plan = result.explanation().unwrap();
        let joins_in_workers =
            plan.find("Exchange").is_some_and(|exchange| exchange.find("HashJoin").is_some());
        assert_eq!(joins_in_workers, is_shared, "{plan}");
        // The table is read once for the groups and once for the rows.
        assert!(rows_read(&mut session, &sql) <= 2 * 300_000, "{plan}");
    }
}

#[test]
fn helpers_change_no_result_when_memory_is_short() {
    let mut ample = many_keys(1 << 30);
    let mut short = many_keys(24 << 20);
    for sql in LARGE_PASSES {
        assert_eq!(outcome(&mut short, sql), outcome(&mut ample, sql), "{sql}");
    }
}

#[test]
fn helpers_raise_the_error_of_the_earliest_row() {
    let mut session = many_keys(1 << 30);
    let failing = "CASE id WHEN 250000 THEN 1 / (id - id) WHEN 290000 THEN CAST(name AS INT) ELSE id * 1000003 END";
    for sql in [
        format!("SELECT count(*), max(s) FROM (SELECT sum({failing}) AS s FROM t GROUP BY name) g"),
        format!("SELECT count(DISTINCT {failing}) FROM t"),
    ] {
        let error = outcome(&mut session, &sql).concat();
        assert!(error.contains("division by zero"), "{sql}: {error}");
    }
}

#[test]
fn a_kept_list_is_written_by_several_threads() {
    let mut session = many_keys(1 << 30);
    let list = "SELECT id, name FROM t WHERE b > 0 ORDER BY upper(name), id";
    let page = |offset| format!("{list} LIMIT 20 OFFSET {offset}");
    let offsets = [0, 65_530, 150_000, 199_990];
    let expected = offsets.map(|offset| rows(&mut session, &page(offset)));
    session.execute_script(&format!("SET kept_lists = ON; PIN LIST names AS {list}")).unwrap();
    assert_eq!(offsets.map(|offset| rows(&mut session, &page(offset))), expected);
    assert!(rows_read(&mut session, &page(150_000)) < 1000);
}

#[test]
fn a_large_sort_is_shared_among_threads() {
    let mut options = Options::default();
    options.threads = 3.try_into().unwrap();
    let mut session = Database::in_memory_with(&options).session();
    let script =
        "CREATE TABLE t AS SELECT n, 'a long shared prefix ' || n % 7 AS s, n * 7919 % 100003 AS k
        FROM generate_series(1, 100002) AS n; SET kept_lists = OFF";
    session.execute_script(script).unwrap();
    for hints in ["FORCE (WEIGHTS)", "DISABLE (WEIGHTS)"] {
        let sql =
            format!("SELECT k FROM t ORDER BY k DESC, s LIMIT 3 OFFSET 99000 OPTION ({hints})");
        assert_eq!(rows(&mut session, &sql), [[1002.into()], [1001.into()], [1000.into()]]);
        assert!(text(&mut session, &format!("EXPLAIN ANALYZE {sql}")).contains("helpers 2"));
    }
}

#[test]
fn threads_share_one_hash_table() {
    let mut options = Options::default();
    options.threads = 4.try_into().unwrap();
    let mut session = Database::in_memory_with(&options).session();
    let script = "CREATE TABLE big AS SELECT value % 1000 AS k FROM generate_series(1, 300000);
        CREATE TABLE small AS SELECT value AS k, value % 2 AS n FROM generate_series(0, 999)";
    session.execute_script(script).unwrap();
    let sql = "SELECT sum(n + big.k) FROM big JOIN small USING (k) OPTION (FORCE (PARALLEL))";
    assert!(text(&mut session, &format!("EXPLAIN {sql}")).contains("Exchange"));
    assert_eq!(rows_read(&mut session, sql), 301_000);
}
