//! The conveniences of the Rust API.

use std::collections::BTreeMap;

use scrollql::planner::schema_sql;
use scrollql::{ErrorKind, PageRequest, Place, Result, SortOrder, params};

use crate::support::{rows_read, session_with, text};

#[test]
fn an_append_is_one_statement_with_defaults_conversions_and_checks() {
    let mut session = session_with(
        "CREATE TABLE t (id SERIAL PRIMARY KEY, day DATE UNIQUE, price DECIMAL(4,2) DEFAULT 1 CHECK (price > 0))",
    );
    assert_eq!(session.append("t", |rows| rows.push(params![5, "2024-01-02", 2.555])).unwrap(), 1);
    let mut transaction = session.transaction().unwrap();
    transaction.append_columns("t", &["day"], |rows| rows.push(["2024-01-03"])).unwrap();
    for (second, kind) in [
        (params![9, "2024-01-02", 1], ErrorKind::UniqueViolation),
        (params![9, "soon", 1], ErrorKind::InvalidValue),
        (params![9, "2025-01-01", 0], ErrorKind::CheckViolation),
        (params![9], ErrorKind::Parameter),
    ] {
        let outcome = transaction.append("t", |rows| {
            rows.push(params![8, "2024-12-31", 1]).and_then(|()| rows.push(second))
        });
        let error = outcome.unwrap_err();
        assert_eq!((error.kind(), error.place()), (kind, Some(&Place::Row(2))), "{error}");
    }
    transaction.commit().unwrap();
    assert_eq!(text(&mut session, "SELECT * FROM t"), "5,2024-01-02,2.56; 6,2024-01-03,1.00");
}

#[test]
fn an_iterator_ends_after_its_querys_error() {
    let sql = "SELECT 6 / (3 - value) FROM generate_series(1, 5)";
    let found = session_with("").query_map(sql, (), |row| row.get::<i64>(0)).unwrap();
    let found = Vec::from_iter(found.map(|own| own.map_err(|error| error.kind())));
    assert_eq!(found, [Ok(3), Ok(6), Err(ErrorKind::DivisionByZero)]);
}

#[test]
fn rows_pass_through_serde_both_ways() {
    #[derive(Debug, PartialEq, serde::Deserialize)]
    enum Size {
        Small,
    }
    #[derive(Debug, PartialEq, serde::Deserialize)]
    struct Item<'a> {
        name: &'a str,
        size: Size,
        bytes: Vec<u8>,
        exact: String,
        none: Option<u8>,
    }
    let sql = "SELECT 'Small' AS size, 'cup' AS name, x'01ff' AS bytes, 1.10 AS exact, NULL AS none, TIMESTAMP '2024-01-02 03:04' AS at";
    let mut rows = session_with("").query(sql, ()).unwrap();
    let row = rows.next().unwrap().unwrap();
    let expected = Item {
        name: "cup",
        size: Size::Small,
        bytes: vec![1, 255],
        exact: "1.10".into(),
        none: None,
    };
    assert_eq!(row.deserialize::<Item>().unwrap(), expected);
    assert_eq!(
        serde_json::to_string(&row).unwrap(),
        r#"{"size":"Small","name":"cup","bytes":[1,255],"exact":"1.10","none":null,"at":"2024-01-02T03:04:00"}"#
    );
    let error = row.deserialize::<BTreeMap<String, i64>>().unwrap_err();
    assert!(
        error.kind() == ErrorKind::Type && error.message().starts_with("column size:"),
        "{error}"
    );
}

#[test]
fn a_query_is_sorted_by_any_column_and_keeps_its_rows() {
    let mut session = session_with(
        "CREATE TABLE t AS SELECT value AS n, value % 3 AS m FROM generate_series(1, 5)",
    );
    for (sql, expected) in [
        ("SELECT n, m AS n FROM t ORDER BY -t.n; -- end", [5, 2, 4, 1, 3].as_slice()),
        ("SELECT n, m AS n FROM t ORDER BY t.n LIMIT 3", &[2, 1, 3]),
        ("SELECT TOP 2 * FROM t ORDER BY n OPTION (FAST 1)", &[2, 1]),
        ("SELECT 7, 1 UNION ALL SELECT 8, 2", &[8, 7]),
    ] {
        let statement = session.prepare(sql).unwrap();
        let sorted = statement.sorted_by(1, SortOrder::DESC).unwrap();
        let found: Result<Vec<i64>> =
            session.query_map(&sorted, (), |row| row.get(0)).unwrap().collect();
        assert_eq!(found.unwrap(), expected, "{sql}");
        let token = session.page(&statement, (), &PageRequest::first(1)).unwrap().next.unwrap();
        assert_eq!(
            session.page(&sorted, (), &PageRequest::after(token, 1)).unwrap_err().kind(),
            ErrorKind::InvalidToken
        );
    }
}

#[test]
fn definitions_are_written_as_sql_that_makes_them_again() {
    let session = session_with(
        r#"CREATE SCHEMA "my shop";
           CREATE TABLE "my shop"."order" (id INT IDENTITY (5, 2) PRIMARY KEY, "check" VARCHAR(9) NOT NULL DEFAULT 'x' UNIQUE);
           CREATE TABLE a (k TEXT REFERENCES "my shop"."order" ("check") ON DELETE SET NULL, "a""b" DECIMAL(5,1) CHECK ("a""b" > 0), l INT REFERENCES later (id));
           CREATE TABLE b (k TEXT, n INT, m INT, PRIMARY KEY (k DESC, n));
           CREATE INDEX ON b (m DESC NULLS FIRST);
           CREATE MERGED INDEX both_sides ON b (k) INCLUDE (n), a (k);
           CREATE VIEW z (x) AS SELECT n FROM b; CREATE VIEW y AS SELECT * FROM z"#,
    );
    let written = schema_sql(&session.catalog(), |_| true);
    assert_eq!(schema_sql(&session_with(&written.concat()).catalog(), |_| true), written);
    insta::assert_snapshot!("definitions", written.join("\n"));
}

#[test]
fn a_plan_is_written_as_json_or_as_a_graph() {
    let mut session =
        session_with("CREATE TABLE t AS SELECT 'a\"\\' || value AS s FROM generate_series(1, 5)");
    let sql = "SELECT * FROM t WHERE s <> 'a\"\\1' ORDER BY s";
    let plan: serde_json::Value =
        serde_json::from_str(&text(&mut session, &format!("EXPLAIN (ANALYZE, FORMAT JSON) {sql}")))
            .unwrap();
    assert_eq!(plan["counters"]["rows_returned"], 4);
    let nodes = std::iter::successors(Some(&plan), |node| node["inputs"].get(0));
    let read: u64 = nodes.clone().map(|node| node["counters"]["rows_read"].as_u64().unwrap()).sum();
    assert_eq!(read, rows_read(&mut session, sql));
    let graph = text(&mut session, &format!("EXPLAIN FORMAT DOT {sql}"));
    assert!(graph.starts_with("digraph") && graph.contains(r#"'a\"\\1'"#), "{graph}");
    assert_eq!(graph.matches(" -> ").count() + 1, nodes.count());
}

#[test]
fn an_unknown_name_is_answered_with_a_near_one() {
    let mut session = session_with("CREATE TABLE orders (total INT)");
    for (sql, near) in [
        ("SELECT * FROM ordres", "orders"),
        ("SELECT totl FROM orders", "total"),
        ("SELECT o.toal FROM orders o", "total"),
        ("SELECT order.total FROM orders", "orders"),
        ("INSERT INTO orders (totals) VALUES (1)", "total"),
        ("SELECT lenght('a')", "length"),
        ("SELECT cuont(*) FROM orders", "count"),
    ] {
        let error = session.execute(&sql.replace("order.", "\"order\"."), ()).unwrap_err();
        assert!(error.message().ends_with(&format!("; did you mean {near}?")), "{error}");
    }
    assert_eq!(
        session.execute("SELECT price FROM orders", ()).unwrap_err().message(),
        "no column named price"
    );
}
