//! What a binding for another language needs: results by batches, snapshots by themselves, and the scales of decimals.

use scrollql::engine::Batch;
use scrollql::{
    Cursor, CursorModel, Database, ErrorKind, Fetch, PageRequest, Refresh, Session, Value,
};

fn numbers() -> Session {
    let mut session = Database::in_memory().session();
    session
        .execute_script(
            "CREATE TABLE t (n INT PRIMARY KEY, name TEXT, price DECIMAL(8,2), loose DECIMAL);
             INSERT INTO t SELECT value, 'n' || (value * 7919 % 997), value / 4.0, value / 8.0 FROM generate_series(1, 9000)",
        )
        .unwrap();
    session
}

fn rows_of(batch: &Batch, width: usize) -> Vec<Vec<Value>> {
    let row = |row| (0..width).map(|column| batch.row(row).get(column).unwrap().into()).collect();
    (0..batch.len()).map(row).collect()
}

const QUERIES: [&str; 4] = [
    "SELECT * FROM t ORDER BY n",
    "SELECT n + 1, name FROM t WHERE n % 3 = 0 ORDER BY n DESC",
    "SELECT name, price FROM t ORDER BY name",
    "SELECT a.n, b.name FROM t a JOIN t b ON b.n = a.n / 2 ORDER BY a.n",
];

#[test]
fn batches_of_a_result_hold_its_rows() {
    let mut session = numbers();
    for sql in QUERIES.into_iter().chain(["UPDATE t SET name = name RETURNING n"]) {
        let expected = session.query(sql, ()).unwrap().read_all().unwrap();
        for most in [1, 100, usize::MAX] {
            let mut rows = session.query(sql, ()).unwrap();
            let mut found = vec![rows.next().unwrap().unwrap().to_vec().unwrap()];
            while let Some(batch) = rows.next_batch(most).unwrap() {
                assert!((1..=most).contains(&batch.len()));
                found.extend(rows_of(&batch, rows.fields().len()));
            }
            assert_eq!(found, expected, "{sql}");
        }
    }
}

#[test]
fn a_batch_of_fetches_does_what_single_ones_do() {
    let mut random = fastrand::Rng::with_seed(1);
    for model in [CursorModel::Static, CursorModel::Keyset, CursorModel::Dynamic] {
        for sql in QUERIES {
            let mut session = numbers();
            let [mut batched, mut single] =
                [(); 2].map(|()| session.cursor(sql, model, ()).unwrap());
            session.execute("DELETE FROM t WHERE n % 100 < 9", ()).unwrap();
            for _ in 0..60 {
                let start = Fetch::Absolute(random.i128(-3000..3000));
                match random.u8(..6) {
                    0 => assert_eq!(
                        batched.fetch(start).unwrap().is_some(),
                        single.fetch(start).unwrap().is_some()
                    ),
                    1 => batched.pause().unwrap(),
                    2 => assert_eq!(batched.count().unwrap(), single.count().unwrap()),
                    _ => {}
                }
                let fetch =
                    [Fetch::Next, Fetch::Next, Fetch::Prior, Fetch::Relative(7)][random.usize(..4)];
                let batch = batched.fetch_batch(fetch, random.usize(1..400)).unwrap();
                let found =
                    batch.map_or(Vec::new(), |batch| rows_of(&batch, single.fields().len()));
                let mut expected = Vec::new();
                let has_ended = batched.is_before_first() || batched.is_after_last();
                while expected.len() < found.len() || has_ended {
                    let row = single.fetch(fetch).unwrap().map(|row| row.to_vec().unwrap());
                    expected.extend(row);
                    if single.is_before_first() || single.is_after_last() {
                        break;
                    }
                }
                assert_eq!(found, expected, "{model} {sql}");
                assert_eq!(batched.marker(), single.marker());
            }
        }
    }
}

#[test]
fn a_static_cursor_takes_the_batches_of_its_scan_and_a_failed_batch_does_not_move() {
    let mut session = numbers();
    let mut cursor = session.cursor(QUERIES[0], CursorModel::Static, ()).unwrap();
    cursor.fetch(Fetch::Absolute(1000)).unwrap();
    cursor.fetch_batch(Fetch::Next, 500).unwrap();
    assert!(cursor.explain().to_string().contains("vectors 1"));

    let mut cursor =
        session.cursor("SELECT 1 / (n - 20) FROM t ORDER BY n", CursorModel::Dynamic, ()).unwrap();
    cursor.fetch(Fetch::Absolute(5)).unwrap();
    assert_eq!(cursor.fetch_batch(Fetch::Next, 50).unwrap_err().kind(), ErrorKind::DivisionByZero);
    assert_eq!(cursor.position().unwrap(), Some(5));
}

/// Tables that are long enough for a static cursor to make a second plan.
fn sales() -> Session {
    let mut session = Database::in_memory().session();
    session
        .execute_script(
            "CREATE TABLE goods (id INT PRIMARY KEY, name TEXT);
             CREATE TABLE sales (id INT PRIMARY KEY, good INT, amount INT);
             INSERT INTO goods SELECT value, 'g' || value % 97 FROM generate_series(1, 200);
             INSERT INTO sales SELECT value, value * 7919 % 211, value * 31 % 1009 FROM generate_series(1, 40000)",
        )
        .unwrap();
    session
}

const SALES_WITH_GOODS: &str = "SELECT s.amount, g.name FROM sales s JOIN goods g ON g.id = s.good";

/// The rows that are left, by batches, as far as the first error.
fn read_on(cursor: &mut Cursor, rows: &mut Vec<Vec<Value>>) -> scrollql::Result<()> {
    while let Some(batch) = cursor.fetch_batch(Fetch::Next, usize::MAX)? {
        rows.extend(rows_of(&batch, cursor.fields().len()));
    }
    Ok(())
}

fn read_singly(cursor: &mut Cursor) -> Vec<Vec<Value>> {
    std::iter::from_fn(|| cursor.fetch(Fetch::Next).unwrap().map(|row| row.to_vec().unwrap()))
        .collect()
}

#[test]
fn a_static_cursor_that_is_read_whole_gives_its_rows_in_their_order() {
    let mut session = sales();
    for sql in [
        SALES_WITH_GOODS,
        "SELECT s.id, g.name FROM sales s LEFT JOIN goods g ON g.id = s.good ORDER BY g.name DESC",
        "SELECT id FROM sales WHERE amount % 5 > 0 ORDER BY amount",
        "SELECT id FROM sales ORDER BY good LIMIT 30000 OFFSET 77",
        "SELECT id / 2, sum(amount) FROM sales GROUP BY 1 ORDER BY 2",
        "SELECT DISTINCT good, amount FROM sales",
        "SELECT id, rank() OVER (PARTITION BY good ORDER BY amount) FROM sales",
        "SELECT amount FROM sales UNION ALL SELECT id FROM goods ORDER BY 1",
        "SELECT a.name, b.id FROM goods a, goods b ORDER BY a.name",
    ] {
        let mut whole = session.cursor(sql, CursorModel::Static, ()).unwrap();
        let mut interrupted = whole.try_clone().unwrap();
        let expected = read_singly(&mut whole.try_clone().unwrap());
        session.execute("UPDATE sales SET amount = amount + 1 WHERE id % 9000 = 0", ()).unwrap();

        let mut found = Vec::new();
        read_on(&mut whole, &mut found).unwrap();
        assert!(found == expected, "{sql}");
        assert_eq!(whole.count().unwrap(), expected.len() as u128);
        assert_eq!(
            whole.fetch(Fetch::Prior).unwrap().unwrap().to_vec().ok().as_ref(),
            expected.last()
        );

        let first = interrupted.fetch_batch(Fetch::Next, usize::MAX).unwrap().unwrap();
        let mut found = rows_of(&first, interrupted.fields().len());
        interrupted.pause().unwrap();
        read_on(&mut interrupted, &mut found).unwrap();
        assert!(found == expected, "{sql}");
    }
}

#[test]
fn only_a_long_read_from_the_first_row_takes_the_plan_for_a_whole_result() {
    let mut session = sales();
    let mut is_hashed = |start, rows| {
        let mut cursor = session.cursor(SALES_WITH_GOODS, CursorModel::Static, ()).unwrap();
        cursor.fetch(Fetch::Absolute(start)).unwrap();
        cursor.fetch_batch(Fetch::Next, rows).unwrap();
        cursor.explain().to_string().contains("HashJoin")
    };
    assert!(is_hashed(0, usize::MAX));
    assert!(!is_hashed(0, 1000));
    assert!(!is_hashed(500, usize::MAX));

    // What has been computed is not computed again.
    let sql = "SELECT id / 2, sum(amount) FROM sales GROUP BY 1 ORDER BY 2";
    let mut cursor = session.cursor(sql, CursorModel::Static, ()).unwrap();
    cursor.count().unwrap();
    let rows_read = cursor.rows_read();
    read_on(&mut cursor, &mut Vec::new()).unwrap();
    assert_eq!(cursor.rows_read(), rows_read);

    // Nor does the first batch of a vast list wait for the rest.
    let sql = "SELECT a.id, b.id FROM sales a, sales b ORDER BY a.amount, a.id, b.amount";
    let mut cursor = session.cursor(sql, CursorModel::Static, ()).unwrap();
    cursor.fetch_batch(Fetch::Next, usize::MAX).unwrap();
    assert!(cursor.rows_read() < 200_000, "{}", cursor.rows_read());
}

#[test]
fn a_long_read_gives_the_batches_before_a_row_that_fails() {
    let sql = "SELECT s.id, 1 / (s.id - 30000) FROM sales s LEFT JOIN goods g ON g.id = s.good ORDER BY s.id";
    let mut cursor = sales().cursor(sql, CursorModel::Static, ()).unwrap();
    let mut found = Vec::new();
    assert_eq!(read_on(&mut cursor, &mut found).unwrap_err().kind(), ErrorKind::DivisionByZero);
    assert_eq!((found.len(), cursor.position().unwrap()), (29_999, Some(29_999)));
}

#[test]
fn a_clone_and_a_page_keep_to_a_cursors_snapshot() {
    let mut session = numbers();
    let mut cursor = session.cursor(QUERIES[0], CursorModel::Static, ()).unwrap();
    session.execute("DELETE FROM t WHERE n = 2", ()).unwrap();
    let mut clone = cursor.try_clone().unwrap();
    let Refresh::Changes(changes) = clone.refresh().unwrap() else { panic!("one row changed") };
    assert_eq!((changes.removed, clone.rows_read() < 20), (vec![2], true));
    assert_eq!([cursor.count().unwrap(), clone.count().unwrap()], [9000, 8999]);

    let request = PageRequest::first(1).with_total().as_of(cursor.snapshot().unwrap().clone());
    assert_eq!(session.page(QUERIES[0], (), &request).unwrap().total, Some(9000));
    assert_eq!(numbers().page(QUERIES[0], (), &request).unwrap_err().kind(), ErrorKind::Invalid);
}

#[test]
fn copies_of_a_file_have_one_commit_id_until_they_are_written_differently() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    let id_of = |database: &Database| database.store().snapshot().commit_id();
    let original = Database::open(path("original")).unwrap();
    original.session().execute_script("CREATE TABLE t (n INT); INSERT INTO t VALUES (1)").unwrap();
    let id = id_of(&original);
    original.backup(path("backup")).unwrap();
    // As a crash would leave it, with the insert in the journal.
    std::fs::copy(path("original"), path("crashed")).unwrap();
    drop(original);

    let copies = ["original", "backup", "crashed"].map(|name| Database::open(path(name)).unwrap());
    assert_eq!(copies.each_ref().map(id_of), [id; 3]);
    for (copy, sql) in
        copies.iter().zip(["UPDATE t SET n = 2", "UPDATE t SET n = 3", "DROP TABLE t"])
    {
        copy.session().execute(sql, ()).unwrap();
    }
    let ids = std::collections::BTreeSet::from_iter(copies.iter().map(id_of).chain([id]));
    assert_eq!(ids.len(), 4);
}

#[test]
fn no_decimal_has_more_places_than_its_described_scale() {
    let mut session = numbers();
    for (sql, scale) in [
        ("SELECT price FROM t", Some(2)),
        ("SELECT -price * price + n FROM t", Some(4)),
        ("SELECT sum(p * 1.5) FROM (SELECT n % 3 AS k, price AS p FROM t) s GROUP BY k", Some(3)),
        ("SELECT lag(price, 1, 0.125) OVER (ORDER BY n) FROM t", Some(3)),
        ("SELECT price FROM t UNION SELECT 0.12345", Some(5)),
        ("SELECT CASE WHEN loose > 1 THEN round(loose, 1) ELSE ceil(loose) END FROM t", Some(1)),
        ("SELECT CAST(price / 3 AS DECIMAL(10,4)) FROM t", Some(4)),
        ("SELECT loose FROM t", None),
        ("SELECT avg(price) FROM t", None),
        ("SELECT price * (n + ?) FROM t", None),
    ] {
        assert_eq!(session.describe(sql).unwrap().scales, [scale], "{sql}");
        if scale.is_some() {
            let places = session.query_map(sql, (), |row| row.get::<scrollql::Decimal>(0)).unwrap();
            assert_eq!(places.map(|number| number.unwrap().scale()).max(), scale, "{sql}");
        }
    }
}
