//! Joins whose weights do not fit in memory.

use scrollql::engine::KeptKind;
use scrollql::{CursorModel, Database, Fetch, Options};

use super::{row_at, shop, shop_in};

const JOINS: [&str; 7] = [
    "orders a JOIN orders b ON b.placed = a.placed ORDER BY a.total, a.id, b.note DESC, b.id",
    "orders a JOIN orders b ON b.referrer = a.customer ORDER BY a.customer, b.status, a.note, a.id, b.id",
    "orders o JOIN reviews r ON r.written = o.placed JOIN products p ON p.price = o.customer ORDER BY o.note, o.id, p.region, r.stars, r.id, p.id",
    "customers c JOIN orders o ON o.customer = c.id LEFT JOIN reviews r ON r.written = o.placed ORDER BY c.name, c.id, o.total, o.id, r.id DESC",
    "orders a JOIN orders b ON b.customer / 50 = a.referrer / 50 WHERE NOT EXISTS (SELECT 1 FROM reviews r WHERE r.order_id = a.id)
        AND b.id IN (SELECT order_id FROM reviews) ORDER BY a.note, a.id, b.id",
    "orders a JOIN orders b ON b.placed = a.placed ORDER BY a.note, a.id, a.total - b.total, b.id",
    "orders a JOIN orders b ON b.id / 3 = a.id / 3 JOIN orders c ON c.id = b.id + 1 WHERE a.total > c.total + 12 ORDER BY a.note, a.id, b.id",
];

#[test]
fn spilled_weights_give_the_rows_that_those_in_memory_do() {
    let mut options = Options::default();
    options.memory_bytes = 400 << 10;
    let mut sessions = [shop(), shop_in(&Database::in_memory_with(&options))];
    let mut random = fastrand::Rng::with_seed(3);
    for join in JOINS {
        let sql = format!("SELECT * FROM {join} OPTION (FORCE (WEIGHTS))");
        let [mut roomy, mut starved] = sessions.each_mut().map(|session| {
            session.database().memory().forget_all();
            session.cursor(&sql, CursorModel::Static, ()).unwrap()
        });
        let count = roomy.count().unwrap();
        assert_eq!(starved.count().unwrap(), count, "{join}");
        for _ in 0..30 {
            for fetch in
                [Fetch::Absolute(random.i128(1..=count as i128)), Fetch::Next, Fetch::Relative(-3)]
            {
                assert_eq!(
                    row_at(&mut starved, fetch).unwrap(),
                    row_at(&mut roomy, fetch).unwrap(),
                    "{join}"
                );
            }
        }
        let kept = sessions[1].database().memory().kept_lists();
        assert!(
            kept.iter().any(|kept| kept.kind == KeptKind::Weights && kept.spilled_bytes > 0),
            "{join}: {kept:?}"
        );
    }
}
