//! Each kind of list is repaired at the cost of the change.

use super::{checked_cost, lists, shop, show, warm};
use crate::support::rows;

const OPEN_ORDERS: &str =
    "SELECT id, note FROM orders WHERE status = 'open' ORDER BY placed DESC, id";

const KINDS: [&str; 20] = [
    OPEN_ORDERS,
    "SELECT id FROM orders ORDER BY upper(note), total, id",
    "SELECT o.id, c.name FROM orders o JOIN customers c ON c.id = o.customer WHERE c.is_active ORDER BY o.placed, o.id",
    "SELECT o.id, c.name FROM orders o LEFT JOIN customers c ON c.id = o.referrer ORDER BY c.name NULLS LAST, o.id",
    "SELECT o.id, r.stars FROM orders o LEFT JOIN reviews r ON r.order_id = o.id ORDER BY r.written, o.id, r.id",
    "SELECT id FROM orders o WHERE EXISTS (SELECT 1 FROM reviews r WHERE r.order_id = o.id AND stars > 2) ORDER BY placed, id",
    "SELECT id FROM orders o WHERE NOT EXISTS (SELECT 1 FROM reviews r WHERE r.order_id = o.id) ORDER BY placed, id",
    "SELECT id FROM orders WHERE id IN (SELECT order_id FROM reviews WHERE stars = 5) ORDER BY total, id",
    "SELECT id FROM orders WHERE id NOT IN (SELECT order_id FROM reviews WHERE stars = 5) ORDER BY total, id",
    "SELECT id FROM orders WHERE placed < 50 OR id IN (SELECT order_id FROM reviews WHERE stars = 5) ORDER BY total, id",
    "SELECT id FROM orders WHERE id NOT IN (SELECT referrer FROM orders WHERE referrer IS NOT NULL) ORDER BY placed, id",
    "SELECT DISTINCT o.id, o.placed FROM orders o JOIN reviews r ON r.order_id = o.id ORDER BY o.placed, o.id",
    "SELECT customer, sum(total) AS spent, max(placed), count(DISTINCT status) FROM orders GROUP BY customer ORDER BY spent DESC, customer",
    "SELECT referrer, string_agg(status, ',' ORDER BY id) AS s, stddev(placed) FROM orders WHERE id > 9000 OR referrer > 0 GROUP BY referrer HAVING count(*) > 1 ORDER BY s, referrer",
    "SELECT o.id, count(r.id) AS n FROM orders o LEFT JOIN reviews r ON r.order_id = o.id GROUP BY o.id ORDER BY n DESC, o.id",
    "SELECT id FROM orders o ORDER BY (SELECT max(written) FROM reviews r WHERE r.order_id = o.id), id",
    "SELECT id FROM orders o WHERE (SELECT count(*) FROM reviews r JOIN orders p ON p.id = r.order_id WHERE p.id = o.id) <> 1 ORDER BY total, id",
    "SELECT id, n FROM (SELECT id, placed, rank() OVER (PARTITION BY customer ORDER BY total) AS n FROM orders) w WHERE n < 20 ORDER BY placed, id",
    "SELECT * FROM (SELECT 'order' AS kind, id, placed FROM orders WHERE status = 'open' UNION ALL SELECT 'review', id, written FROM reviews WHERE stars > 1) u ORDER BY placed, kind, id",
    "SELECT o.id, s.n FROM orders o JOIN (SELECT order_id, sum(stars) AS n FROM reviews GROUP BY order_id) s ON s.order_id = o.id ORDER BY s.n, o.id",
];

const WRITES: [&str; 4] = [
    "INSERT INTO orders VALUES (20001, 7, 8, 2500, 3.3, 'open', 'new'); INSERT INTO reviews VALUES (20001, 20001, 5, 3)",
    "UPDATE orders SET placed = 1, total = 99.1, note = 'a' WHERE id = 20001; UPDATE reviews SET order_id = 77 WHERE id = 20001",
    "UPDATE customers SET is_active = false, name = 'z' WHERE id = 30",
    "DELETE FROM orders WHERE id IN (2, 20001); DELETE FROM reviews WHERE id = 20001",
];

#[test]
fn every_kind_of_list_is_repaired_at_the_cost_of_the_change() {
    let mut session = shop();
    KINDS.iter().for_each(|sql| warm(&mut session, sql));
    let builds = |session: &scrollql::Session| {
        lists(session.database()).iter().map(|list| list.builds).sum::<u64>()
    };
    assert_eq!(builds(&session), KINDS.len() as u64);
    for script in WRITES {
        session.execute_script(script).unwrap();
        let costs = KINDS.map(|sql| (checked_cost(&mut session, sql), sql));
        let costly = Vec::from_iter(costs.iter().filter(|(cost, _)| *cost > 700));
        assert!(costly.is_empty(), "after {script}: {costly:#?}");
    }
    assert_eq!(builds(&session), KINDS.len() as u64);
}

#[test]
fn a_write_to_a_column_that_a_list_does_not_use_costs_it_nothing() {
    let mut session = shop();
    warm(&mut session, OPEN_ORDERS);
    let unwritten = show(&mut session, OPEN_ORDERS).rows_read;
    session.execute("UPDATE orders SET note = note || '!', total = total + 1", ()).unwrap();
    assert_eq!(checked_cost(&mut session, OPEN_ORDERS), unwritten);
    assert_eq!(lists(session.database())[0].repairs, 0);
}

#[test]
fn a_list_that_cannot_be_repaired_is_kept_until_one_of_its_tables_changes() {
    let sql = "SELECT id, n FROM (SELECT id, sum(placed) OVER (ORDER BY total, id) AS n FROM orders) w ORDER BY n DESC, id";
    let mut session = shop();
    warm(&mut session, sql);
    session.execute("DELETE FROM reviews WHERE id < 10", ()).unwrap();
    assert!(checked_cost(&mut session, sql) < 100);
    session.execute("DELETE FROM orders WHERE id = 5", ()).unwrap();
    assert!(checked_cost(&mut session, sql) > 10_000);
    warm(&mut session, sql);
    assert!(checked_cost(&mut session, sql) < 100);
}

#[test]
fn a_large_change_is_answered_by_building_again() {
    let mut session = shop();
    warm(&mut session, OPEN_ORDERS);
    session.execute("UPDATE orders SET placed = placed * 3 % 1000", ()).unwrap();
    assert!(checked_cost(&mut session, OPEN_ORDERS) < 40_000);
    warm(&mut session, OPEN_ORDERS);
    assert!(checked_cost(&mut session, OPEN_ORDERS) < 100);
    assert_eq!(lists(session.database())[0].builds, 2);
}

#[test]
fn a_many_to_many_join_is_repaired_unexpanded_at_the_cost_of_its_root_rows() {
    let sql = "SELECT c.name, p.price, q.id FROM customers c JOIN products p ON p.region = c.region
        JOIN orders q ON q.placed % 50 = p.price ORDER BY c.name, c.id, p.price, p.id, q.total, q.id";
    let mut session = shop();
    warm(&mut session, sql);
    assert_eq!(
        rows(
            &mut session,
            "SELECT max(row_count) > 7000000, sum(memory_bytes) < 2000000
        FROM information_schema.kept_lists WHERE kind = 'list'"
        ),
        [[true.into(), true.into()]]
    );
    for root_write in [
        "INSERT INTO customers VALUES (999, 'c5', 1, true)",
        "UPDATE customers SET region = 3 WHERE id = 4",
    ] {
        session.execute(root_write, ()).unwrap();
        assert!(checked_cost(&mut session, sql) < 200, "{root_write}");
    }
    // The product is joined to a quarter of the customers, and the order to all of them.
    session.execute("DELETE FROM products WHERE id = 8", ()).unwrap();
    assert!(checked_cost(&mut session, sql) < 2000);
    session.execute("UPDATE orders SET placed = 3 WHERE id = 8", ()).unwrap();
    checked_cost(&mut session, sql);
    assert!(lists(session.database()).iter().all(|list| list.builds == 1));
}
