//! Correlated subqueries, beside SQLite.

use criterion::{Criterion, SamplingMode};
use scrollql::Session;

pub(crate) const DEAR_PRODUCTS: &str = "SELECT count(*) FROM products p
    WHERE price > (SELECT avg(price) FROM products WHERE category = p.category)";
pub(crate) const LARGE_ORDERS: &str = "SELECT count(*) FROM orders o
    WHERE subtotal > (SELECT avg(subtotal) FROM orders WHERE customer_id = o.customer_id)";

pub(crate) fn all(criterion: &mut Criterion, session: &mut Session, sqlite: &rusqlite::Connection) {
    for (name, sql) in [("N1", DEAR_PRODUCTS), ("N2", LARGE_ORDERS)] {
        let (prepared, mut peer) = (session.prepare(sql).unwrap(), sqlite.prepare(sql).unwrap());
        let mut count = || -> i64 {
            session.query(&prepared, ()).unwrap().next().unwrap().unwrap().get(0).unwrap()
        };
        let mut group = criterion.benchmark_group(name);
        group.sample_size(10).sampling_mode(SamplingMode::Flat);
        group.bench_function("ScrollQL", |bencher| bencher.iter(&mut count));
        group.bench_function("SQLite", |bencher| {
            let expected = count();
            bencher.iter(|| assert_eq!(peer.query_one((), |row| row.get(0)), Ok(expected)));
        });
    }
}
