//! What scrolling costs on the shop, in a file whose nodes are cached.

use std::hint::black_box;

use criterion::{Criterion, criterion_group, criterion_main};
use scrollql::{CursorModel, Database, Fetch, Options, RowRef, Session};
use scrollql_benches::load_shop;

const PAGE: usize = 50;

const BY_DATE: &str = "SELECT * FROM orders ORDER BY placed, id";
const JOINED: &str = "SELECT * FROM orders o JOIN items i ON i.order_id = o.id
                      JOIN products p ON p.id = i.product_id ORDER BY o.id, i.line";
const PRODUCT: &str = "SELECT * FROM orders, customers, products WHERE region = 7";

fn read(row: RowRef<'_>) {
    for value in row.values() {
        black_box(value.unwrap());
    }
}

/// Parses and plans a query, counts it, and reads a page from nine tenths of the way in.
fn jump(criterion: &mut Criterion, session: &mut Session) {
    for (name, sql) in [("index order", BY_DATE), ("key joins", JOINED), ("product", PRODUCT)] {
        criterion.bench_function(&format!("jump/{name}"), |bencher| {
            bencher.iter(|| {
                let mut cursor = session.cursor(sql, CursorModel::Static, ()).unwrap();
                let start = cursor.count().unwrap() / 10 * 9;
                cursor.fetch(Fetch::Absolute(start as i128)).unwrap();
                (0..PAGE).for_each(|_| read(cursor.fetch(Fetch::Next).unwrap().unwrap()));
            });
        });
    }
}

/// The same page at several depths, which should all take one time.
fn offset(criterion: &mut Criterion, session: &mut Session) {
    let page = session.prepare(&format!("{BY_DATE} LIMIT {PAGE} OFFSET ?")).unwrap();
    for offset in [0, 10_000, 900_000] {
        criterion.bench_function(&format!("offset/{offset}"), |bencher| {
            bencher.iter(|| {
                let mut rows = session.query(&page, [offset]).unwrap();
                (0..PAGE).for_each(|_| read(rows.next().unwrap().unwrap()));
            });
        });
    }
}

fn all(criterion: &mut Criterion) {
    let folder = tempfile::tempdir().unwrap();
    let mut options = Options::default();
    options.memory_bytes = 8 << 30;
    let database = Database::open_with(folder.path().join("shop.db"), &options).unwrap();
    load_shop(&database, 1.0).unwrap();
    jump(criterion, &mut database.session());
    offset(criterion, &mut database.session());
}

criterion_group!(benches, all);
criterion_main!(benches);
