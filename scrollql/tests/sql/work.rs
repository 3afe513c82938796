//! What statements cost, in rows read and in allocations.

use scrollql::{Session, Statement};

use crate::support::{rows_read, session_with, text};

/// 100,000 orders of 1,000 customers.
pub(crate) const SHOP: &str = "
    CREATE TABLE d (d INT PRIMARY KEY);
    INSERT INTO d VALUES (0), (1), (2), (3), (4), (5), (6), (7), (8), (9);
    CREATE TABLE customers (id INT PRIMARY KEY, name TEXT NOT NULL, region INT NOT NULL);
    CREATE TABLE orders (id INT PRIMARY KEY, customer INT NOT NULL REFERENCES customers, day INT, total INT);
    INSERT INTO customers SELECT n, 'name ' || n, n % 10 FROM (SELECT a.d * 100 + b.d * 10 + c.d AS n FROM d a, d b, d c) t;
    INSERT INTO orders SELECT n, n * 7 % 1000, n * 13 % 3650, n * 7919 % 100000
      FROM (SELECT c.id * 100 + a.d * 10 + b.d AS n FROM customers c, d a, d b) t;
    CREATE INDEX by_day ON orders (day);
    CREATE INDEX by_total ON orders (total);
    CREATE INDEX by_customer ON orders (customer);";

pub(crate) fn shop() -> Session {
    session_with(SHOP)
}

#[test]
fn counts_and_deep_offsets_read_about_what_they_return() {
    let mut session = shop();
    for (sql, expected) in [
        ("SELECT count(*) FROM orders", 0),
        ("SELECT count(*) FROM orders WHERE day >= 100 AND day < 3000", 0),
        ("SELECT count(*) FROM orders WHERE day IS NOT NULL", 0),
        (
            "SELECT count(*) FROM orders a, orders b, customers WHERE a.day IN (1, 5) AND b.total > 7",
            0,
        ),
        ("SELECT count(*) FROM (SELECT id + 1 FROM orders ORDER BY total % 7) q", 0),
        ("SELECT count(*) FROM orders, customers WHERE region = 3", 1000),
        ("SELECT min(total) FROM orders", 1),
        ("SELECT * FROM orders LIMIT 50 OFFSET 90000", 50),
        ("SELECT id, day FROM orders ORDER BY day, id LIMIT 50 OFFSET 90000", 50),
        ("SELECT * FROM orders ORDER BY day DESC LIMIT 50 OFFSET 90000", 100),
        ("SELECT * FROM orders WHERE day > 9 ORDER BY day LIMIT 50 OFFSET 90000", 100),
        ("SELECT * FROM (SELECT * FROM orders ORDER BY day) q LIMIT 50 OFFSET 90000", 100),
        (
            "SELECT * FROM orders o JOIN customers c ON c.id = customer ORDER BY o.id LIMIT 50 OFFSET 90000",
            100,
        ),
        ("SELECT * FROM orders a, orders b LIMIT 50 OFFSET 9000000000", 51),
        ("UPDATE orders SET total = 0 WHERE id = 5", 1),
    ] {
        assert_eq!(rows_read(&mut session, sql), expected, "{sql}");
    }
}

#[test]
fn a_small_subquery_drives_its_outer_query() {
    let mut session = shop();
    for (condition, count, most_reads) in [
        ("o.id IN (SELECT id FROM customers WHERE id = 5)", 1, 5),
        ("EXISTS (SELECT 1 FROM customers c WHERE c.id = o.customer AND c.id = 5)", 100, 110),
        // The subquery gives each value a hundred times.
        ("o.customer IN (SELECT customer FROM orders WHERE customer IN (1, 2))", 200, 410),
        ("o.id IN (SELECT max(id) FROM customers GROUP BY region) AND o.id % 2 = 0", 5, 1020),
        ("o.customer IS NOT DISTINCT FROM 5 AND o.id >= 0", 100, 110),
    ] {
        let sql = format!("SELECT count(*) FROM orders o WHERE {condition}");
        assert_eq!(text(&mut session, &sql), count.to_string(), "{sql}");
        assert!(rows_read(&mut session, &sql) <= most_reads, "{sql}");
    }
}

#[test]
fn a_small_subquery_that_is_linked_by_more_than_equalities_repeats_no_row() {
    let sql = "SELECT count(*) FROM orders o WHERE EXISTS (
        SELECT 1 FROM orders p WHERE p.customer IN (1, 2) AND p.customer = o.customer AND p.id > o.id)";
    assert_eq!(text(&mut shop(), sql), "198");
}

#[test]
fn one_prepared_plan_serves_the_first_page_and_the_last() {
    let mut session = shop();
    let sql = "SELECT * FROM customers c JOIN orders o ON c.id = customer ORDER BY c.id, o.id LIMIT 10 OFFSET ?";
    let page = session.prepare(sql).unwrap();
    for offset in [0, 99_990] {
        let mut rows = session.query(&page, [offset]).unwrap();
        assert_eq!((rows.read_all().unwrap().len(), rows.rows_read()), (10, 21));
    }
}

#[test]
fn a_static_cursor_over_a_product_reads_its_filtered_factor_once() {
    let mut session = shop();
    let declare = "DECLARE c CURSOR STATIC FOR SELECT o.id, c.id, d FROM orders o, customers c, d WHERE region = 3";
    let script = [
        declare,
        "OPEN c",
        "SELECT @@CURSOR_ROWS",
        "FETCH LAST c",
        "MOVE BACKWARD 5000000 c",
        "FETCH PRIOR c",
    ];
    assert_eq!(script.map(|sql| rows_read(&mut session, sql)), [0, 0, 1000, 3, 1, 1]);
    assert_eq!(text(&mut session, "FETCH RELATIVE 0 c"), "99998,493,9");
}

#[test]
fn reading_a_row_allocates_nothing() {
    let mut session = shop();
    for sql in [
        "SELECT * FROM orders WHERE total % 3 > 0",
        "SELECT * FROM orders ORDER BY day",
        "SELECT upper(name) || d, CAST(d AS DECIMAL) / 4 FROM customers, d WHERE name LIKE 'n%'",
        "SELECT name, total FROM customers c JOIN orders ON customer = c.id",
        "SELECT c.id, o.id FROM customers c LEFT JOIN orders o ON o.day = c.id",
        "SELECT day, count(*) FROM orders GROUP BY day ORDER BY day",
    ] {
        // A skip scan builds a key for each descent.
        let hinted = format!("{sql} OPTION (MAXDOP 1, DISABLE (SKIP_SCANS))");
        let mut rows = session.query(&hinted, ()).unwrap();
        rows.next().unwrap();
        let mut count = 0;
        let allocations = allocation_counter::measure(|| {
            while let Some(row) = rows.next().unwrap() {
                assert!(row.values().all(|value| value.is_ok()));
                count += 1;
            }
        });
        // A buffer may still double a few times, and each batch takes a few vectors.
        assert!(
            count > 3000 && allocations.count_total < 30 + rows.rows_read() / 50,
            "{sql}: {allocations:?}"
        );
    }
}

#[test]
fn a_prepared_query_makes_its_operators_once_and_counts_each_run_apart() {
    let mut session = shop();
    let sql = "SELECT name, total FROM orders o JOIN customers c ON c.id = customer WHERE o.id = ?";
    let statement = session.prepare(sql).unwrap();
    let allocations = |session: &mut Session, id: i64| {
        let look_up = || {
            let mut rows = session.query(&statement, [id]).unwrap();
            assert_eq!(rows.next().unwrap().unwrap().get::<i64>(1).unwrap(), id * 7919 % 100_000);
            assert_eq!(rows.rows_read(), 2);
        };
        allocation_counter::measure(look_up).count_total
    };
    allocations(&mut session, 1);
    let again = allocations(&mut session, 2);
    let anew = allocations(&mut session.database().session(), 2);
    assert!(again * 3 < anew, "{again} allocations against {anew}");
}

#[test]
fn a_prepared_query_keeps_little_between_its_runs() {
    let mut session = session_with(
        "CREATE TABLE s (id INT PRIMARY KEY, n INT, note TEXT);
         INSERT INTO s SELECT value, value % 7, repeat('x', 9000) FROM generate_series(1, 60)",
    );
    // The columns that scans cache are the store's, and no query's.
    for order in ["id", "id DESC"] {
        session.execute(&format!("SELECT id FROM s WHERE n < 0 ORDER BY {order}"), ()).unwrap();
    }
    let kept = |session: &mut Session, statement: &Statement, size: usize| {
        let run = || {
            session.query(statement, ["x".repeat(size)]).unwrap().read_all().unwrap();
            session.database().memory().forget_all();
        };
        allocation_counter::measure(run).bytes_current
    };
    for sql in [
        "SELECT a.id, b.id FROM s a JOIN s b ON a.n = b.n ORDER BY a.n, a.id, b.id LIMIT length($1)",
        "SELECT upper(repeat($1, 9000))",
        "SELECT count(*) FROM s WHERE upper(repeat(note, length($1))) LIKE '%y%'",
        "SELECT max(repeat(note, length($1))) FROM s",
        "WITH RECURSIVE r(n, t) AS (SELECT 1, 'x' FROM generate_series(1, 100 * length($1))
           UNION ALL SELECT n + 1, t FROM r WHERE n < 1) SELECT n, t FROM r",
    ] {
        let statement = session.prepare(sql).unwrap();
        kept(&mut session, &statement, 1);
        let by_many: i64 = (0..20).map(|_| kept(&mut session, &statement, 1)).sum();
        assert!(by_many < 1000, "{by_many} bytes more after 20 runs of {sql}");
        let by_long = kept(&mut session, &statement, 10);
        assert!(by_long < 1000, "{by_long} bytes more after long values in {sql}");
    }
    let statement = session.prepare("SELECT id FROM s WHERE note = $1").unwrap();
    kept(&mut session, &statement, 1);
    assert!(kept(&mut session, &statement, 100_000) < 1000);
}

const PAIRS: &str = "CREATE TABLE p AS SELECT value AS id, value / 2 AS half, value % 7 AS day
                     FROM generate_series(0, 7999)";

#[test]
fn a_lateral_subquery_does_not_read_its_table_for_each_outer_row() {
    let mut session = session_with(PAIRS);
    for index in ["", "CREATE INDEX ON p (half)"] {
        session.execute_script(index).unwrap();
        for (join, expected) in [
            (
                "LEFT JOIN LATERAL (SELECT b.id - a.id AS x, half FROM p b) s ON s.half = a.id",
                "12000,16000000",
            ),
            (
                "OUTER APPLY (SELECT b.id - a.id AS x FROM p b WHERE b.half = a.id) s",
                "12000,16000000",
            ),
            (
                "CROSS APPLY (SELECT TOP 1 b.id AS x FROM p b WHERE half = a.id ORDER BY 1) s",
                "4000,15996000",
            ),
            (
                "LEFT JOIN LATERAL (SELECT c.id - a.id AS x, b.half FROM p b JOIN p c ON c.id = b.id) s ON s.half = a.id",
                "12000,16000000",
            ),
        ] {
            let sql = format!("SELECT count(*), sum(x) FROM p a {join}");
            assert_eq!(text(&mut session, &sql), expected, "{sql}");
            let read = rows_read(&mut session, &sql);
            assert!(read <= 80_000, "{read} for {sql} {index}");
        }
    }
}

#[test]
fn a_cursor_with_no_model_named_does_not_loop_over_all_pairs() {
    let mut session = session_with(PAIRS);
    for (condition, rows, becomes_keyset) in [
        ("(a.id = 1 AND b.half = 2) OR (a.half = 3 AND b.id < 5)", 12, false),
        ("a.id = b.half * 100", 160, true),
    ] {
        let query = format!("FOR SELECT a.id, b.id FROM p a JOIN p b ON {condition}");
        let declared =
            session.query(&format!("DECLARE c CURSOR TYPE_WARNING {query}"), ()).unwrap();
        assert_eq!(declared.warnings().iter().any(|own| own.contains("is KEYSET")), becomes_keyset);
        let moved = session.query("MOVE ALL FROM c", ()).unwrap();
        assert!(
            moved.changed() == rows && moved.rows_read() <= 40_000,
            "{} for {query}",
            moved.rows_read()
        );

        let named =
            session.query(&format!("DECLARE d CURSOR DYNAMIC TYPE_WARNING {query}"), ()).unwrap();
        assert_eq!(named.warnings(), [""; 0]);
        session.execute_script("DEALLOCATE c; DEALLOCATE d").unwrap();
    }
}
