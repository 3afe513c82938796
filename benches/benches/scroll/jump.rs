//! Counting a result and jumping into it.

use criterion::{BatchSize, Criterion};
use scrollql::{Cursor, CursorModel, Database, Fetch, Session};
use scrollql_benches::traders_script;

use crate::{PAGE, read, read_sqlite};

pub(crate) const BY_DATE: &str = "SELECT * FROM orders ORDER BY placed, id";
pub(crate) const JOINED: &str = "SELECT * FROM orders o JOIN items i ON i.order_id = o.id
                                 JOIN products p ON p.id = i.product_id ORDER BY o.id, i.line";
const PRODUCT: &str = "SELECT * FROM orders o, employees e, customers, products
                       WHERE o.employee IN (4, 5, 6) AND e.id IN (1, 2, 3)";
const MANY_TO_MANY: &str = "SELECT * FROM customers c JOIN products p ON p.category = c.region
                            ORDER BY c.name, c.id, p.price, p.id";
const CHAIN: &str = "SELECT * FROM customers c JOIN orders o ON o.customer_id = c.id
                     JOIN items i ON i.order_id = o.id WHERE c.region < 10
                     ORDER BY c.name, c.id, o.placed, o.id, i.line";

pub(crate) fn all(criterion: &mut Criterion, session: &mut Session, sqlite: &rusqlite::Connection) {
    let (mut traders, peer) =
        (Database::in_memory().session(), rusqlite::Connection::open_in_memory().unwrap());
    traders.execute_script(&traders_script()).unwrap();
    peer.execute_batch(&format!("{} ANALYZE", traders_script())).unwrap();
    let count = jump(criterion, &mut traders, "V1", PRODUCT);
    jump_in_sqlite(criterion, &peer, "V1", PRODUCT, count);

    let count = jump(criterion, session, "J1", BY_DATE);
    jump_in_sqlite(criterion, sqlite, "J1", BY_DATE, count);
    for (name, sql) in [("J2", JOINED), ("J3", MANY_TO_MANY), ("J4", CHAIN)] {
        jump(criterion, session, name, sql);
    }
    offset(criterion, session);
}

/// Counts a result, and reads a page from some share of the way in.
pub(crate) fn count_and_read(mut cursor: Cursor, share: f64) -> u128 {
    let count = cursor.count().unwrap();
    cursor.fetch(Fetch::Absolute((count as f64 * share) as i128)).unwrap();
    (0..PAGE).for_each(|_| read(cursor.fetch(Fetch::Next).unwrap().unwrap()));
    count
}

/// "First" parses and plans the text, and finds no weights kept. "Again" goes to another place in
/// the prepared query each time.
fn jump(criterion: &mut Criterion, session: &mut Session, name: &str, sql: &str) -> u128 {
    let (memory, mut group) =
        (session.database().memory().clone(), criterion.benchmark_group(name));
    let mut first = || count_and_read(session.cursor(sql, CursorModel::Static, ()).unwrap(), 0.9);
    let count = first();
    group.sample_size(20).bench_function("first", |bencher| {
        bencher.iter_batched(|| memory.forget_all(), |()| first(), BatchSize::PerIteration);
    });
    let (prepared, mut random) = (session.prepare(sql).unwrap(), fastrand::Rng::with_seed(1));
    group.bench_function("again", |bencher| {
        bencher.iter(|| {
            count_and_read(
                session.cursor(&prepared, CursorModel::Static, ()).unwrap(),
                random.f64() * 0.99,
            )
        });
    });
    count
}

fn jump_in_sqlite(
    criterion: &mut Criterion,
    sqlite: &rusqlite::Connection,
    name: &str,
    sql: &str,
    count: u128,
) {
    let unordered = sql.split("ORDER BY").next().unwrap();
    let mut counting = sqlite.prepare(&unordered.replacen('*', "count(*)", 1)).unwrap();
    let mut page = sqlite.prepare(&format!("{sql} LIMIT {PAGE} OFFSET ?")).unwrap();
    criterion.benchmark_group(name).sample_size(10).bench_function("SQLite", |bencher| {
        bencher.iter(|| {
            let found: i64 = counting.query_one((), |row| row.get(0)).unwrap();
            assert_eq!(
                (found as u128, read_sqlite(&mut page, [found / 10 * 9], PAGE)),
                (count, PAGE)
            );
        });
    });
}

/// The same page at several depths, which should all take one time.
fn offset(criterion: &mut Criterion, session: &mut Session) {
    let page = session.prepare(&format!("{BY_DATE} LIMIT {PAGE} OFFSET ?")).unwrap();
    for offset in [0, 900_000] {
        criterion.bench_function(&format!("offset/{offset}"), |bencher| {
            bencher.iter(|| {
                let mut rows = session.query(&page, [offset]).unwrap();
                (0..PAGE).for_each(|_| read(rows.next().unwrap().unwrap()));
            });
        });
    }
}
