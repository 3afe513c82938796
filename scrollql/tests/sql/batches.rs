//! Plans that are read by batches, against the same plans read a row at a time.

use scrollql::engine::{Conformance, Explanation};
use scrollql::planner::Command;
use scrollql::{Database, Options, Session, Statement};

use crate::generator::typed::{Generator, tables};
use crate::support::{rows, rows_read, seeds, session_with, text};

/// The rows as far as any error, and then that error. Printing tells `1.5` from `1.50`.
pub(crate) fn outcome(session: &mut Session, sql: &str) -> Vec<String> {
    let mut lines = Vec::new();
    let mut result = session.query(sql, ()).unwrap_or_else(|error| panic!("{sql}: {error}"));
    loop {
        match result.next().and_then(|row| row.map(|row| row.to_vec()).transpose()) {
            Ok(Some(row)) => lines.push(format!("{row:?}")),
            Ok(None) => return lines,
            Err(error) => return [lines, vec![format!("error: {error}")]].concat(),
        }
    }
}

fn has_failed(outcome: &[String]) -> bool {
    outcome.last().is_some_and(|last| last.starts_with("error"))
}

#[test]
fn batches_give_the_rows_and_the_errors_that_single_rows_do() {
    let mut failures = 0;
    let mut queries = 0;
    for seed in seeds(12) {
        let mut options = Options::default();

        options.memory_bytes = if seed % 3 == 2 { 200 << 10 } else { 256 << 20 };
        options.threads = 3.try_into().unwrap();
        let mut session = Database::in_memory_with(&options).session();
        session.execute_script(&tables(seed)).unwrap();
        let mut generator = Generator::new(seed);
        for _ in 0..100 {
            session.execute(&generator.write(), ()).unwrap();
            let sql = generator.query();
            let hints = generator.random.choice([
                "MAXDOP 1",
                "MAXDOP 1, DISABLE (WEIGHTS, MERGE_JOINS)",
                "FORCE (PARALLEL)",
            ]);
            let batched = format!("{sql} OPTION ({}, DISABLE (KEPT_LISTS))", hints.unwrap());
            let singly =
                format!("{sql} OPTION ({}, DISABLE (KEPT_LISTS, VECTORS))", hints.unwrap());
            let [mut found, mut expected] =
                [&batched, &singly].map(|sql| outcome(&mut session, sql));
            queries += 1;
            failures += usize::from(has_failed(&found));
            // Batches are less work, so an adaptive plan switches later, and its two plans may meet different rows.
            if (has_failed(&found) || has_failed(&expected))
                && text(&mut session, &format!("EXPLAIN {batched}")).contains("Switch")
            {
                let rows = found.len().min(expected.len()).saturating_sub(1);
                found.truncate(rows);
                expected.truncate(rows);
            }
            let difference =
                found.iter().zip(&expected).find(|(found, expected)| found != expected);
            assert_eq!((difference, found.len()), (None, expected.len()), "seed {seed}: {batched}");
        }
    }
    assert!((queries / 50..queries / 3).contains(&failures), "{failures} of {queries} failed");
}

#[test]
fn plans_that_prefer_batches_keep_the_contract() {
    let session = session_with(&tables(0));
    let environment = session.database().environment().with_threads(2);
    for sql in [
        "SELECT id, state, price * 2 FROM t WHERE k < 100 AND title LIKE '%1%'",
        "SELECT day, price FROM t WHERE day > '2021-03-01' ORDER BY day, price DESC",
        "SELECT t.id, u.title FROM t JOIN u ON u.k = t.k AND u.small < t.small WHERE t.id < 2000",
        "SELECT t.id, u.title FROM t LEFT JOIN u ON u.k = t.k AND u.small < t.small WHERE t.id < 600",
        "SELECT t.id, u.title FROM t LEFT JOIN u ON u.id = t.k WHERE t.id < 600",
        "SELECT id FROM t WHERE id < 900 AND NOT EXISTS (SELECT 1 FROM u WHERE u.title = t.title)",
        "SELECT id FROM t WHERE id < 300 UNION ALL SELECT k FROM u WHERE id < 5 UNION ALL SELECT small FROM u",
        "SELECT id, upper(title) FROM t WHERE small = 2 OPTION (FORCE (PARALLEL))",
        "SELECT k, count(*) FROM t GROUP BY k ORDER BY k",
        "SELECT DISTINCT title FROM t WHERE id < 1000",
        "SELECT id, title, price FROM t WHERE id < 900 ORDER BY small DESC, upper(title)",
        "SELECT id, title FROM t ORDER BY price LIMIT 300 OFFSET 7",
        "SELECT title, avg(price), count(DISTINCT small) FROM t GROUP BY title",
        "SELECT id, dense_rank() OVER (PARTITION BY k ORDER BY id) FROM t WHERE k < 100",
    ] {
        let command =
            Statement::parse(sql).unwrap().plan(&environment, &Default::default()).unwrap();
        let Command::Query(plan) = &*command else { panic!("{command:?}") };
        Conformance::new(plan, &environment)
            .check()
            .unwrap_or_else(|error| panic!("{sql}: {error}"));
    }
}

/// The operators that have delivered batches of their own.
fn vectorized(explanation: &Explanation) -> Vec<String> {
    let has_vectors =
        explanation.counters.as_ref().is_some_and(|c| c.named.contains_key("vectors"));
    let own = has_vectors.then(|| explanation.description.name.clone());
    own.into_iter().chain(explanation.inputs.iter().flat_map(vectorized)).collect()
}

#[test]
fn a_whole_pass_is_by_batches_and_a_short_one_is_not() {
    let mut session = session_with(&format!("{}; SET kept_lists = OFF", tables(0)));
    let mut vectorized = |sql: &str| {
        let result = session.query(&format!("EXPLAIN ANALYZE {sql}"), ()).unwrap();
        vectorized(result.explanation().unwrap()).join(" ")
    };
    let join = "SELECT u.state, sum(t.price) FROM t JOIN u ON u.title = t.title GROUP BY 1";
    let hinted = |hints: &str| format!("{join} OPTION (DISABLE ({hints}))");
    assert_eq!(vectorized(&hinted("WEIGHTS")), "HashJoin VirtualCursor VirtualCursor");
    assert_eq!(vectorized(&hinted("WEIGHTS, VECTORS")), "");
    assert_eq!(vectorized("SELECT id FROM t ORDER BY title LIMIT 3"), "VirtualCursor");
    assert_eq!(vectorized("SELECT sum(price) FROM t WHERE id < 20"), "");
    assert_eq!(vectorized("SELECT * FROM t WHERE small > 0 LIMIT 20"), "");
    assert!(rows_read(&mut session, "SELECT DISTINCT title FROM t LIMIT 400") < 1200);
    assert!(
        rows_read(&mut session, "SELECT k, sum(small) FROM t GROUP BY k ORDER BY k DESC LIMIT 100")
            < 1200
    );
}

/// Topics have a few replies each, but for one that has over 5,000. Some replies tie, and some have no score.
const REPLIES: &str = "CREATE TABLE r (id INT PRIMARY KEY, topic INT, score INT, author TEXT, fee DECIMAL(9, 2));
    INSERT INTO r SELECT n, CASE WHEN n BETWEEN 3000 AND 7999 THEN 0 ELSE n * n % 9973 % 2500 END,
        nullif(n * 7 % 5, 0), 'someone called ' || n * 13 % 4001, n % 700 / 100.0 FROM generate_series(1, 16000) AS n;
    CREATE INDEX ON r (topic, score); SET kept_lists = OFF";

#[test]
fn groups_ranks_and_long_offsets_go_by_batches() {
    let mut session = session_with(REPLIES);
    let first = |function: &str, order: &str| {
        format!(
            "SELECT id, n FROM (SELECT id, topic, {function}() OVER (PARTITION BY topic ORDER BY {order}) AS n FROM r) x
             WHERE n <= 2 ORDER BY topic LIMIT 9000 OFFSET 300"
        )
    };
    let of_groups = |groups: &str| {
        format!("SELECT sum(a), max(b), count(*) FROM ({groups}) g (a, b) WHERE a > 1")
    };
    for (sql, operator) in [
        (first("row_number", "score DESC, id DESC"), "ReverseTies"),
        (first("rank", "score"), "FirstOfGroups"),
        (first("dense_rank", "score"), "Window"),
        (
            of_groups("SELECT avg(id), count(DISTINCT score) FROM r GROUP BY topic"),
            "StreamAggregate",
        ),
        (
            of_groups("SELECT avg(fee), min(author) FROM r GROUP BY id % 3001, score"),
            "HashAggregate",
        ),
        (
            of_groups("SELECT count(DISTINCT author), max(author) FROM r GROUP BY fee"),
            "HashAggregate",
        ),
    ] {
        let analyzed = session.query(&format!("EXPLAIN ANALYZE {sql}"), ()).unwrap();
        let explanation = analyzed.explanation().unwrap();
        assert!(vectorized(explanation).contains(&operator.into()), "{explanation}");
        let singly = outcome(&mut session, &format!("{sql} OPTION (DISABLE (VECTORS))"));
        assert!(outcome(&mut session, &sql) == singly && !has_failed(&singly), "{sql}");

        let environment = session.database().environment();
        let unsliced = Statement::parse(sql.split(" LIMIT").next().unwrap()).unwrap();
        let command = unsliced.plan(&environment, &Default::default()).unwrap();
        let Command::Query(plan) = &*command else { panic!("{command:?}") };
        Conformance::new(plan, &environment)
            .check()
            .unwrap_or_else(|error| panic!("{sql}: {error}"));
    }
}

#[test]
fn a_sort_of_columns_gives_what_a_sort_of_records_does() {
    let table = "CREATE TABLE s AS SELECT n AS id, nullif(n * 7919 % 1013, 5) AS k, 'text ' || n * 31 % 70001 AS own,
            repeat('ab', n % 3 * 40) AS shared, n / 8.0 AS loose, CAST(n * n AS DOUBLE) AS wide,
            n % 97 * INTERVAL '1 hour' AS span, DATE '2020-01-01' + n % 400 AS day FROM generate_series(1, 70000) AS n;
        SET kept_lists = OFF";
    // With less memory, the sort turns from columns to records part of the way through, and spills those.
    for memory_bytes in [256 << 20, 8 << 20] {
        let mut options = Options::default();
        options.memory_bytes = memory_bytes;
        let mut session = Database::in_memory_with(&options).session();
        session.execute_script(table).unwrap();
        for order in
            ["k DESC", "own LIMIT 1000 OFFSET 69500", "span, day OFFSET 60000", "k OFFSET 70000"]
        {
            let sql = format!("SELECT * FROM s ORDER BY {order}");
            let singly = format!("{sql} OPTION (DISABLE (VECTORS))");
            assert!(outcome(&mut session, &sql) == outcome(&mut session, &singly), "{sql}");
        }
        let sql = "EXPLAIN ANALYZE SELECT max(own), sum(loose) FROM (SELECT * FROM s ORDER BY k OFFSET 9) x";
        let result = session.query(sql, ()).unwrap();
        let explanation = result.explanation().unwrap();
        assert!(vectorized(explanation).contains(&"TopN".into()), "{explanation}");
        assert_eq!(
            explanation.to_string().contains("spills"),
            memory_bytes < 256 << 20,
            "{explanation}"
        );
    }
}

#[test]
fn quotients_that_a_double_cannot_tell_apart_are_compared_exactly() {
    let mut session = session_with(
        "CREATE TABLE q AS SELECT (n - 500) / 3.0 AS a, (n - 500) / 3.0 + (n % 3 - 1) * 0.00000000000000000001 AS b
         FROM generate_series(1, 900) AS n",
    );
    let counts =
        "SELECT sum(CAST(a < b AS INT)), sum(CAST(a = b AS INT)), sum(CAST(a >= 2 AS INT)) FROM q";
    assert_eq!(text(&mut session, counts), "300,300,395");
}

#[test]
fn tallies_give_way_to_accumulators_without_changing_a_total() {
    // Late rows have longer decimals, sums that pass 64 bits on their way, and only NULLs.
    let mut session = session_with(
        "CREATE TABLE t (id INT PRIMARY KEY, g INT, i INT, d DECIMAL, day DATE);
         INSERT INTO t SELECT n, n % 300 + n / 19000,
             CASE WHEN n / 300 = 40 THEN 9e18::int WHEN n / 300 IN (41, 42) THEN (-1 - n / 300 % 2 * -2) * 9e18::int
                  WHEN n / 300 = 43 THEN -9e18::int WHEN n % 300 > 0 THEN n END,
             CASE WHEN n < 9000 THEN n * 0.5 WHEN n < 15000 THEN n * 0.125 END, DATE '2020-01-01' + nullif(n % 7, 0)
         FROM generate_series(1, 20000) AS n",
    );
    for totals in [
        "count(*), min(day), max(i)",
        "sum(i)",
        "sum(d), max(d), count(d)",
        "avg(d), min(i), count(DISTINCT day)",
    ] {
        let sql = format!("SELECT g, {totals} FROM t GROUP BY g ORDER BY g");
        let by_rows = outcome(&mut session, &format!("{sql} OPTION (DISABLE (VECTORS))"));
        assert_eq!((by_rows.len(), outcome(&mut session, &sql)), (301, by_rows), "{sql}");
    }
}

#[test]
fn large_values_are_computed_a_few_at_a_time() {
    let mut session =
        session_with("CREATE TABLE t AS SELECT value AS n FROM generate_series(1, 300)");
    let sql = "SELECT count(repeat('x', 300000 + n)), max(length(repeat('x', 300000 + n))) FROM t";
    assert_eq!(rows(&mut session, sql), [[300.into(), 300_300.into()]]);
}
