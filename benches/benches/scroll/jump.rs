//! Counting a result and jumping into it.

use criterion::Criterion;
use scrollql::{CursorModel, Fetch, Session};

use crate::{PAGE, read};

pub(crate) const BY_DATE: &str = "SELECT * FROM orders ORDER BY placed, id";
pub(crate) const JOINED: &str = "SELECT * FROM orders o JOIN items i ON i.order_id = o.id
                                 JOIN products p ON p.id = i.product_id ORDER BY o.id, i.line";
const PRODUCT: &str = "SELECT * FROM orders, customers, products WHERE region = 7";

pub(crate) fn all(criterion: &mut Criterion, session: &mut Session) {
    jump(criterion, session);
    offset(criterion, session);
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
    for offset in [0, 900_000] {
        criterion.bench_function(&format!("offset/{offset}"), |bencher| {
            bencher.iter(|| {
                let mut rows = session.query(&page, [offset]).unwrap();
                (0..PAGE).for_each(|_| read(rows.next().unwrap().unwrap()));
            });
        });
    }
}
