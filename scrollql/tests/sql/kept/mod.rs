//! Kept lists: that they are always right, and that they cost what they should.

mod keeping;
mod oracle;
mod refresh;
mod repair;
mod spilled_weights;

use scrollql::engine::{KeptKind, KeptList};
use scrollql::{Cursor, Database, Fetch, Result, RowChanges, Session, Value};

type Row = Vec<Value>;

/// Does something with kept lists turned off, on the same snapshot if the session is in a transaction.
fn without_keeping<T>(session: &mut Session, work: impl FnOnce(&mut Session) -> T) -> T {
    session.execute("SET kept_lists = off", ()).unwrap();
    let outcome = work(session);
    session.execute("SET kept_lists = on", ()).unwrap();
    outcome
}

fn row_at(cursor: &mut Cursor, fetch: Fetch) -> Result<Option<Row>> {
    let values =
        |row: scrollql::RowRef<'_>| row.values().map(|value| value.map(Value::from)).collect();
    cursor.fetch(fetch)?.map(values).transpose()
}

fn all_rows(cursor: &mut Cursor) -> Result<Vec<Row>> {
    (1..).map_while(|number| row_at(cursor, Fetch::Absolute(number)).transpose()).collect()
}

/// What a grid that showed `old` shows after it has fetched the changed rows from `new`.
fn patched(old: &[Row], changes: &RowChanges, new: &[Row]) -> Vec<Row> {
    let index = |position: &u128| *position as usize - 1;
    let mut rows = old.to_vec();
    changes.removed.iter().rev().for_each(|position| drop(rows.remove(index(position))));
    changes.inserted.iter().map(index).for_each(|at| rows.insert(at, new[at].clone()));
    for at in changes.updated.iter().map(index) {
        assert_ne!(rows[at], new[at], "a row that is as it was is not updated");
        rows[at].clone_from(&new[at]);
    }
    rows
}

/// Those that have entries, and not just a count or weights.
fn lists(database: &Database) -> Vec<KeptList> {
    database.memory().kept_lists().into_iter().filter(|list| list.kind == KeptKind::List).collect()
}

/// A small shop: 400 customers, 300 products, 12,000 orders, and as many reviews of orders.
const SHOP: &str = "
    CREATE TABLE customers (id INT PRIMARY KEY, name TEXT NOT NULL, region INT NOT NULL, is_active BOOLEAN NOT NULL);
    CREATE TABLE products (id INT PRIMARY KEY, region INT NOT NULL, price INT NOT NULL);
    CREATE TABLE orders (id INT PRIMARY KEY, customer INT NOT NULL REFERENCES customers ON DELETE CASCADE,
        referrer INT, placed INT NOT NULL, total DOUBLE NOT NULL, status TEXT NOT NULL, note TEXT);
    CREATE TABLE reviews (id INT PRIMARY KEY, order_id INT REFERENCES orders ON DELETE CASCADE,
        stars INT NOT NULL, written INT NOT NULL);
    CREATE INDEX by_customer ON orders (customer);
    CREATE INDEX by_referrer ON orders (referrer);
    CREATE INDEX by_order ON reviews (order_id);
    INSERT INTO customers SELECT n, 'c' || (n * 37 % 101), n % 4, n % 9 > 0 FROM generate_series(1, 400) s(n);
    INSERT INTO products SELECT n, n % 4, n * 13 % 50 FROM generate_series(1, 300) s(n);
    INSERT INTO orders SELECT n, n * 7 % 400 + 1, CASE WHEN n % 3 > 0 THEN n * 11 % 400 + 1 END, n * 31 % 5000,
        n % 97 / 7.0, CASE WHEN n % 5 > 1 THEN 'open' ELSE 'shipped' END, 'note ' || n FROM generate_series(1, 12000) s(n);
    INSERT INTO reviews SELECT n, n * n % 11999 + 1, n % 5 + 1, n * 17 % 999 FROM generate_series(1, 12000) s(n);";

fn shop_in(database: &Database) -> Session {
    let mut session = database.session();
    session.execute_script(SHOP).unwrap();
    session
}

fn shop() -> Session {
    shop_in(&Database::in_memory())
}

/// The count of a list and 20 rows from deep in it, and how many rows were read for them.
#[derive(Debug)]
struct Screen {
    rows: Vec<Row>,
    rows_read: u64,
}

fn show(session: &mut Session, sql: &str) -> Screen {
    let unordered = &sql[..sql.rfind("ORDER BY").unwrap()];
    let mut count = session.query(&format!("SELECT count(*) FROM ({unordered}) q"), ()).unwrap();
    let mut rows = count.read_all().unwrap();
    let Value::Integer(total) = rows[0][0] else { panic!("{rows:?}") };
    let mut page = session.query(&format!("{sql} LIMIT 20 OFFSET ?"), [total * 9 / 10]).unwrap();
    rows.extend(page.read_all().unwrap());
    Screen { rows, rows_read: count.rows_read() + page.rows_read() }
}

/// Shows a screen often enough for its list to be built.
fn warm(session: &mut Session, sql: &str) {
    (0..5).for_each(|_| drop(show(session, sql)));
}

/// The rows read for a screen, which is checked against one that nothing kept has a part in.
fn checked_cost(session: &mut Session, sql: &str) -> u64 {
    let screen = show(session, sql);
    assert_eq!(screen.rows, without_keeping(session, |session| show(session, sql)).rows, "{sql}");
    screen.rows_read
}
