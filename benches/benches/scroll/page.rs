//! A page after a token, and one row at a time from a dynamic cursor.

use criterion::Criterion;
use rusqlite::types::Value as SqliteValue;
use scrollql::{CursorModel, Fetch, PageRequest, Session};
use scrollql_benches::to_sqlite;

use crate::jump::{BY_DATE, JOINED};
use crate::{PAGE, read, read_sqlite};

const FETCHED_ROWS: usize = 100_000;

pub(crate) fn all(criterion: &mut Criterion, session: &mut Session, sqlite: &rusqlite::Connection) {
    after_a_token(criterion, session, sqlite);
    for (name, sql) in
        [("table", "SELECT * FROM orders"), ("index order", BY_DATE), ("key joins", JOINED)]
    {
        row_by_row(criterion, session, name, sql);
    }
}

/// SQLite has the keyset query that an expert would write, with its join order fixed.
fn after_a_token(criterion: &mut Criterion, session: &mut Session, sqlite: &rusqlite::Connection) {
    let by_date = format!(
        "SELECT * FROM orders WHERE (placed, id) > (?, ?) ORDER BY placed, id LIMIT {PAGE}"
    );
    let joined = format!(
        "SELECT * FROM items i CROSS JOIN orders o ON i.order_id = o.id CROSS JOIN products p ON p.id = i.product_id
         WHERE (i.order_id, i.line) > (?, ?) ORDER BY i.order_id, i.line LIMIT {PAGE}"
    );
    for (name, sql, by_hand, key) in
        [("index order", BY_DATE, by_date, [2, 0]), ("key joins", JOINED, joined, [5, 6])]
    {
        let (statement, mut by_hand) =
            (session.prepare(sql).unwrap(), sqlite.prepare(&by_hand).unwrap());
        for depth in [100, 900_000] {
            let mut edge = session.page(&statement, (), &PageRequest::at(depth, 1)).unwrap();
            let row = edge.rows.read_all().unwrap().remove(0);
            let key: [SqliteValue; 2] = key.map(|column| to_sqlite(row[column].as_ref()));
            let request = PageRequest::after(edge.next.unwrap(), PAGE);
            let mut group = criterion.benchmark_group(format!("P1/{name}/{depth}"));
            group.bench_function("ScrollQL", |bencher| {
                bencher.iter(|| {
                    let mut page = session.page(&statement, (), &request).unwrap();
                    (0..PAGE).for_each(|_| read(page.rows.next().unwrap().unwrap()));
                });
            });
            group.bench_function("SQLite", |bencher| {
                bencher
                    .iter(|| assert_eq!(read_sqlite(&mut by_hand, (&key[0], &key[1]), PAGE), PAGE));
            });
        }
    }
}

/// The same rows by draining the cursor's own plan, by FETCH NEXT and by FETCH PRIOR.
fn row_by_row(criterion: &mut Criterion, session: &mut Session, name: &str, sql: &str) {
    let mut cursor = session.cursor(sql, CursorModel::Dynamic, ()).unwrap();
    assert_eq!(cursor.model(), CursorModel::Dynamic);
    let environment = scrollql::engine::Environment::new(session.database().store().snapshot());
    let mut group = criterion.benchmark_group(format!("P2-P3/{name}"));
    group.sample_size(20).bench_function("drain", |bencher| {
        bencher.iter(|| {
            let mut rows =
                scrollql::engine::Rows::open(cursor.plan().fetch_plan(), &environment).unwrap();
            (0..FETCHED_ROWS).for_each(|_| read(rows.next().unwrap().unwrap()));
        });
    });
    for (name, start, step) in [("next", 0, Fetch::Next), ("prior", FETCHED_ROWS + 1, Fetch::Prior)]
    {
        cursor.fetch(Fetch::Absolute(start as i128)).unwrap();
        let start = cursor.marker();
        group.bench_function(name, |bencher| {
            bencher.iter(|| {
                cursor.restore(&start).unwrap();
                (0..FETCHED_ROWS).for_each(|_| read(cursor.fetch(step).unwrap().unwrap()));
            });
        });
    }
}
