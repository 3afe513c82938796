//! Joins and conditions that the planner keeps virtual: their rows, and what they read.

use scrollql::engine::Explanation;
use scrollql::{CursorModel, ErrorKind, Fetch, PageRequest, Session};

use crate::differential::Replicas;
use crate::generator::Generator;
use crate::support::{rows, rows_read, seeds, text};
use crate::work::shop;

const MANY_TO_MANY: &str = "SELECT * FROM customers c JOIN orders o ON o.total % 10 = c.region
                            ORDER BY c.name, c.id, o.day, o.id";

/// What it reads to count a query, and then to fetch 50 rows from nine tenths of the way in.
fn jump(session: &mut Session, sql: &str) -> (u128, [u64; 2]) {
    let mut cursor = session.cursor(sql, CursorModel::Static, ()).unwrap();
    let count = cursor.count().unwrap();
    let counting = cursor.rows_read();
    cursor.fetch(Fetch::Absolute((count / 10 * 9) as i128)).unwrap();
    (1..50).for_each(|_| assert!(cursor.fetch(Fetch::Next).unwrap().is_some()));
    (count, [counting, cursor.rows_read() - counting])
}

#[test]
fn generated_joins_agree_with_sqlite_at_every_position() {
    let mut cursors = 0;
    let mut spools = 0;
    let mut aggregates = 0;
    for seed in seeds(40) {
        let mut generator = Generator::new(seed + (5 << 32));
        let mut replicas = Replicas::new(&mut generator);
        (0..240).for_each(|number| replicas.write(&generator.insert_with_id(12 + number)));
        for _ in 0..30 {
            replicas.write(&generator.write());
            let query = generator.wide_query();
            let mut cursor = replicas.indexed.cursor(&query.sql, CursorModel::Static, ()).unwrap();
            let count = cursor.count().unwrap() as i64;
            let counted = replicas.sqlite_rows(&format!("SELECT count(*) FROM ({})", query.sql));
            assert_eq!(counted, [[count.into()]], "{}", query.sql);
            if count > 5000 {
                continue;
            }
            let mut found: Vec<_> = (1..=count.into())
                .rev()
                .map(|row| cursor.fetch(Fetch::Absolute(row)).unwrap().unwrap().to_vec().unwrap())
                .collect();
            found.reverse();
            replicas.check(&query, &found);

            let (plan, at): (Explanation, _) = (cursor.explain(), found.len() * 9 / 10);
            let mut page =
                replicas.plain.page(&query.sql, (), &PageRequest::at(at as u128, 3)).unwrap();
            assert_eq!(
                page.rows.read_all().unwrap(),
                found[at..found.len().min(at + 3)],
                "{}",
                query.sql
            );
            cursors += usize::from(plan.find("WeightedCursor").is_some());
            aggregates += usize::from(plan.find("WeightedAggregate").is_some());
            spools += usize::from(plan.to_string().contains("spools row numbers"));
        }
    }
    assert!(cursors > 100 && spools > 20 && aggregates > 50, "{cursors}, {spools}, {aggregates}");
}

#[test]
fn a_jump_reads_the_inputs_that_matter_once_and_then_only_near_its_rows() {
    let mut session = shop();
    // The count, and then the rows read for it and for the fetches: the first time, and again.
    for (sql, count, first, again) in [
        (
            "SELECT * FROM orders o, customers c, d WHERE o.day IN (4, 5, 6) AND d.d IN (1, 2, 3)",
            246_000,
            [82, 102],
            [82, 102],
        ),
        ("SELECT * FROM orders ORDER BY day, id", 100_000, [0, 100], [0, 100]),
        (
            "SELECT * FROM customers c JOIN orders o ON o.customer = c.id ORDER BY c.id, o.id",
            100_000,
            [0, 102],
            [0, 102],
        ),
        (
            "SELECT * FROM customers a JOIN customers b ON a.region = b.region
             ORDER BY a.name, a.id, b.name, b.id",
            100_000,
            [2000, 1251],
            [0, 52],
        ),
        (
            "SELECT * FROM customers c JOIN orders o ON o.customer = c.id
             JOIN orders same ON same.day = o.day
             WHERE c.region = 3 ORDER BY c.name, c.id, o.day, o.id, same.id",
            274_060,
            [21_000, 405],
            [0, 105],
        ),
        (
            "SELECT * FROM customers c LEFT JOIN orders o ON o.day = c.id + 3000
             ORDER BY c.id DESC, o.id DESC",
            18_150,
            [1000, 103],
            [0, 103],
        ),
        (
            "SELECT * FROM orders a, orders b, customers c WHERE a.total = 1 OR b.customer = 2",
            10_099_900_000,
            [202, 53],
            [0, 53],
        ),
    ] {
        assert_eq!(
            [jump(&mut session, sql), jump(&mut session, sql)],
            [(count, first), (count, again)],
            "{sql}"
        );
    }
}

#[test]
fn weights_outlast_writes_to_other_tables_and_no_write_to_their_own() {
    let mut session = shop();
    let count = format!("SELECT count(*) FROM ({MANY_TO_MANY}) q");
    let counted = |session: &mut Session| (rows_read(session, &count), text(session, &count));
    assert_eq!(counted(&mut session), (101_000, "10000000".into()));
    session.execute("DELETE FROM d", ()).unwrap();
    assert_eq!(counted(&mut session.database().session()), (0, "10000000".into()));

    let mut before = session.cursor(MANY_TO_MANY, CursorModel::Static, ()).unwrap();
    for (script, expected) in [
        ("DELETE FROM orders WHERE id = 5", "9999900"),
        ("BEGIN; UPDATE customers SET region = 99 WHERE id = 0", "9989900"),
        ("UPDATE customers SET region = 99 WHERE id = 1", "9979900"),
        ("ROLLBACK", "9999900"),
    ] {
        session.execute_script(script).unwrap();
        assert_eq!(text(&mut session, &count), expected, "{script}");
    }
    assert_eq!(before.count().unwrap(), 10_000_000);
}

#[test]
fn each_value_of_a_parameter_has_its_own_weights() {
    let mut session = shop();
    let sql =
        "SELECT count(*) FROM customers a JOIN customers b ON a.region = b.region WHERE b.id < ?";
    let count = session.prepare(sql).unwrap();
    for bound in [500, 700, 500] {
        assert_eq!(
            session.query_row(&count, [bound], |row| row.get::<i64>(0)).unwrap(),
            Some(bound * 100)
        );
    }
}

#[test]
fn pages_and_offsets_share_weights_and_the_first_rows_need_none() {
    let mut session = shop();
    let by_key = "SELECT * FROM customers c JOIN orders o ON o.day = c.region ORDER BY c.id, o.id";
    let mut cursor = session.cursor(by_key, CursorModel::Static, ()).unwrap();
    (0..10).for_each(|_| assert!(cursor.fetch(Fetch::Next).unwrap().is_some()));
    assert!(cursor.rows_read() < 30, "{:?}", cursor.explain());

    let expected = rows(&mut session, &format!("{MANY_TO_MANY} LIMIT 5 OFFSET 9000000"));
    let mut page =
        session.page(MANY_TO_MANY, (), &PageRequest::at(9_000_000, 5).with_total()).unwrap();
    assert_eq!((page.rows.read_all().unwrap(), page.total), (expected, Some(10_000_000)));
    assert!(page.rows.rows_read() < 50, "{}", page.rows.rows_read());
}

#[test]
fn groups_of_a_join_cost_a_few_passes_over_its_tables() {
    let mut session = shop();
    let from = "FROM customers c JOIN orders o ON o.total % 10 = c.region";
    for (sql, expected) in [
        (
            format!(
                "SELECT c.region, count(*), sum(o.total), min(o.total), avg(c.id) {from} GROUP BY 1 ORDER BY 1 DESC LIMIT 1"
            ),
            "9,1000000,50004000000,9,504",
        ),
        (format!("SELECT DISTINCT o.day % 2 {from} ORDER BY 1"), "0; 1"),
        (format!("SELECT count(DISTINCT c.name), max(o.day) {from}"), "1000,3649"),
    ] {
        assert!(rows_read(&mut session, &sql) < 500_000, "{sql}");
        assert_eq!(text(&mut session, &sql), expected);
    }
}

#[test]
fn a_hard_order_and_a_cycle_hold_row_numbers_of_one_block() {
    let mut session = shop();
    let cycle = "FROM customers a JOIN customers b ON a.region = b.region
                 JOIN customers c ON c.id % 7 = b.id % 7 AND c.id % 3 = a.id % 3";
    let trio = "FROM customers a JOIN orders o ON o.total % 10 = a.region ORDER BY a.name, o.day";
    for (rest, last, most_spooled) in [
        (trio, 999, 10_000),
        (&format!("{cycle} WHERE a.id < 30 ORDER BY a.id, b.id + c.id"), 29, 5000),
    ] {
        let mut cursor =
            session.cursor(&format!("SELECT a.id {rest}"), CursorModel::Static, ()).unwrap();
        assert_eq!(cursor.fetch(Fetch::Last).unwrap().unwrap().get::<i64>(0).unwrap(), last);
        let plan = cursor.explain();
        let spooled = plan
            .find("WeightedCursor")
            .and_then(|own| own.counters.as_ref()?.named.get("spooled").copied());
        assert!(spooled.is_some_and(|rows| (1..=most_spooled).contains(&rows)), "{plan}");
    }
}

#[test]
fn a_count_past_64_bits_is_exact_in_rust_and_an_error_in_sql() {
    let mut session = shop();
    let from = "FROM orders a JOIN orders b ON a.total % 2 = b.total % 2, orders c, orders d WHERE c.id < 90000";
    let mut cursor =
        session.cursor(&format!("SELECT a.id {from}"), CursorModel::Static, ()).unwrap();
    assert_eq!(cursor.count().unwrap(), 45 * 10_u128.pow(18));
    assert!(cursor.fetch(Fetch::Absolute(44 * 10_i128.pow(18))).unwrap().is_some());
    session
        .execute_script(&format!("DECLARE c CURSOR STATIC FOR SELECT a.id {from}; OPEN c"))
        .unwrap();
    for sql in [
        format!("SELECT count(*) {from}"),
        format!("SELECT count(a.day), min(b.id) {from}"),
        format!("SELECT sum(a.id) {from}"),
        "SELECT @@CURSOR_ROWS".into(),
    ] {
        let error = session.query(&sql, ()).and_then(|mut rows| rows.read_all()).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Overflow, "{sql}: {error}");
    }
}
