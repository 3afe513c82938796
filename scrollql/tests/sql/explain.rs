//! What EXPLAIN says of a count or a jump, against the rows that these read.

use scrollql::{CursorModel, Fetch, Session};

use crate::support::{rows, rows_read, session_with, text};
use crate::work::shop;

const TICKETS: u64 = 6000;
const SCHEMA: &str = "
    CREATE TABLE teams (id INT PRIMARY KEY, name TEXT NOT NULL);
    CREATE TABLE tickets (id INT PRIMARY KEY, team INT NOT NULL REFERENCES teams, state INT NOT NULL,
                          \"due date\" INT, title TEXT NOT NULL);
    INSERT INTO teams SELECT n, 'team ' || n FROM generate_series(0, 9) AS s (n);
    INSERT INTO tickets SELECT n, n % 10, n % 3, nullif(n * 7 % 500, 0), 't' || n * 13 % 997
    FROM generate_series(1, 6000) AS s (n)";

fn note(session: &mut Session, sql: &str) -> String {
    let lines = rows(session, &format!("EXPLAIN {sql}")).into_iter().map(|row| row[0].to_string());
    let mut notes = lines.filter(|line| line.contains(" take"));
    notes.next().unwrap().trim_start_matches([' ', '│']).to_owned()
}

fn cursor_note(session: &mut Session, query: &str) -> String {
    note(session, &format!("DECLARE list CURSOR STATIC FOR {query}"))
}

/// The rows read to count a query and to fetch the row in its middle.
fn reading(session: &mut Session, query: &str) -> u64 {
    let mut cursor = session.cursor(query, CursorModel::Static, ()).unwrap();
    let count = cursor.count().unwrap();
    assert!(cursor.fetch(Fetch::Absolute(count as i128 / 2)).unwrap().is_some(), "{query}");
    cursor.rows_read()
}

#[test]
fn a_descent_reads_a_few_rows_and_the_index_that_is_named_gives_one() {
    const FEW: u64 = 4;
    let mut session = session_with(SCHEMA);
    let sources =
        ["t.* FROM tickets t", "t.*, m.name FROM tickets t JOIN teams m ON m.id = t.team"];
    let conditions = [
        "true",
        "state = 1",
        "state IN (0, 2)",
        "state = 1 AND team = 4",
        "state = 1 AND \"due date\" > 100",
        "title >= 't5' AND title < 't7'",
        "t.id > 1000 AND state = 2",
        "state + team = 4",
    ];
    let orders = [
        "t.id",
        "t.id DESC",
        "title",
        "\"due date\" DESC",
        "state, title DESC",
        "title || 'x'",
        "title DESC, t.id",
    ];
    let mut advised = 0;
    for (source, condition) in
        sources.iter().flat_map(|source| conditions.map(|condition| (source, condition)))
    {
        for order in orders {
            let filter =
                if condition == "true" { String::new() } else { format!("WHERE {condition}") };
            let query = format!("SELECT {source} {filter} ORDER BY {order}");
            let said = cursor_note(&mut session, &query);
            let read = reading(&mut session, &query);
            assert_eq!(
                said.ends_with("takes a descent"),
                read <= FEW,
                "{query}: {said}, and read {read}"
            );
            assert!(
                !said.contains("takes one pass") || read <= TICKETS + 10 + FEW,
                "{query}: read {read}"
            );

            let Some((_, advice)) = said.split_once("; an index on ") else { continue };
            let index = advice.strip_suffix(" would make it a descent").unwrap();
            session.execute(&format!("CREATE INDEX advised ON {index}"), ()).unwrap();
            assert_eq!(
                cursor_note(&mut session, &query),
                "a count or a jump takes a descent",
                "{query}: {index}"
            );
            assert!(reading(&mut session, &query) <= FEW, "{query}: {index}");
            session.execute("DROP INDEX advised", ()).unwrap();
            advised += 1;
        }
    }
    assert!(advised >= 30, "only {advised} queries were given an index");
}

#[test]
fn the_note_of_an_aggregate_says_what_it_reads() {
    let mut session = session_with(SCHEMA);
    for (query, expected) in [
        ("SELECT count(*) FROM tickets WHERE id > 7", "the count takes a descent"),
        (
            "SELECT count(*) FROM tickets WHERE title > 't5' AND state = 1",
            "the count takes one pass; an index on tickets (state, title) would make it a descent",
        ),
        (
            "SELECT count(*) FROM tickets WHERE state + team = 4",
            "the count takes one pass; an index on tickets (state + team) would make it a descent",
        ),
        (
            "SELECT count(*) FROM tickets WHERE state < team",
            "the count takes one pass; an index on tickets (id) WHERE state < team would make it a descent",
        ),
        (
            "SELECT max(id) FROM tickets",
            "the aggregate takes the first value in the order of its input, and reads no further",
        ),
        (
            "SELECT sum(state) FROM tickets",
            "a count or a jump takes up to the whole query, because the aggregate needs every row",
        ),
    ] {
        assert_eq!(note(&mut session, query), expected, "{query}");
    }
}

#[test]
fn the_note_says_why_a_join_must_be_produced() {
    let mut session = shop();
    let join = "SELECT * FROM customers c JOIN orders o ON o.total % 10 = c.region";
    for (rest, expected) in [
        ("ORDER BY c.region, o.day", "a count or a jump takes one pass"),
        (
            "ORDER BY c.name, o.day",
            "a count takes one pass, and a jump up to the whole query, because the order does not follow the join tree",
        ),
        (
            "LEFT JOIN d ON d.d < c.region",
            "a count or a jump takes up to the whole query, because an outer join or a subquery has a condition that is not an equality",
        ),
    ] {
        assert_eq!(
            note(&mut session, &format!("{join} {rest} LIMIT 5 OFFSET 900000")),
            expected,
            "{rest}"
        );
    }
    assert_eq!(
        note(&mut session, &format!("SELECT name, day, count(*) FROM ({join}) q GROUP BY 1, 2")),
        "a count or a jump takes up to the whole query, because the grouping columns, and the arguments of DISTINCT aggregates, are of more than one table"
    );
}

#[test]
fn estimates_see_skew_and_correlation_with_no_analyze() {
    let mut session = session_with(
        "CREATE TABLE t AS SELECT value AS id, value % 10 AS a, value % 10 AS b,
            CASE WHEN value % 5 = 0 THEN 0 ELSE value END AS skewed FROM generate_series(1, 200000)",
    );
    let estimate = |session: &mut Session, from: &str| {
        let plan = session.query(&format!("EXPLAIN SELECT * FROM {from}"), ()).unwrap();
        plan.explanation().unwrap().estimate.unwrap().rows
    };
    for (from, rows) in [
        ("t WHERE skewed = 0", 40_000.0),
        ("t WHERE a = 3 AND b = 3", 20_000.0),
        ("t WHERE CAST(id AS TEXT) LIKE '1%'", 111_111.0),
        ("t x JOIN t y ON x.skewed = y.skewed", 1.6e9),
    ] {
        let expected = estimate(&mut session, from);
        assert!((0.6..1.6).contains(&(expected / rows)), "{expected} rows were expected of {from}");
    }
    session.execute("UPDATE t SET skewed = 0 WHERE id < 150000", ()).unwrap();
    assert!(estimate(&mut session, "t WHERE skewed = 0 AND id > 0") > 140_000.0);
}

#[test]
fn a_count_whose_join_is_far_larger_than_expected_turns_to_weights() {
    let mut session = session_with(
        "CREATE TABLE a AS SELECT n AS k, n % 2000 AS tag FROM generate_series(1, 40000) AS n;
         CREATE TABLE b AS SELECT CASE WHEN n <= 300 THEN 2000 ELSE n END AS k FROM generate_series(1, 40000) AS n;
         INSERT INTO a SELECT 2000, -1 FROM generate_series(1, 20);
         CREATE INDEX ON a (tag); CREATE INDEX ON b (k); CREATE TABLE c AS SELECT * FROM b; CREATE INDEX ON c (k);
         ANALYZE; SET kept_lists = OFF",
    );
    for (tag, count, switches) in [(700, 20, 0), (-1, 20 * 301 * 301, 1)] {
        let sql = format!(
            "SELECT count(*) FROM a JOIN b ON b.k = a.k JOIN c ON c.k = a.k WHERE tag = {tag}"
        );
        assert_eq!(rows(&mut session, &sql), [[count.into()]]);
        let plan = text(&mut session, &format!("EXPLAIN ANALYZE {sql}"));
        assert!(plan.contains(&format!("switches {switches}")), "{plan}");
        assert!(rows_read(&mut session, &sql) < 100_000, "{plan}");
    }
}
