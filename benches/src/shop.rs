//! A shop, from a seeded generator with uniform values.

use scrollql::storage::Transaction;
use scrollql::{Database, Date, Result, Value};

pub(crate) const TABLES: &str = "
    CREATE TABLE customers (id INT PRIMARY KEY, name VARCHAR(40) NOT NULL, region INT NOT NULL);
    CREATE TABLE products (
        id INT PRIMARY KEY, name VARCHAR(40) NOT NULL, category INT NOT NULL, price INT NOT NULL);
    CREATE TABLE orders (
        id INT PRIMARY KEY, customer_id INT NOT NULL REFERENCES customers, placed DATE NOT NULL,
        subtotal INT NOT NULL, note VARCHAR(60));
    CREATE TABLE items (
        order_id INT REFERENCES orders, line INT, product_id INT NOT NULL REFERENCES products,
        qty INT NOT NULL, PRIMARY KEY (order_id, line));";

pub(crate) const INDEXES: &str = "
    CREATE INDEX customers_region ON customers (region);
    CREATE INDEX products_category ON products (category);
    CREATE INDEX orders_customer_id ON orders (customer_id);
    CREATE INDEX orders_placed ON orders (placed);
    CREATE INDEX orders_subtotal ON orders (subtotal);
    CREATE INDEX items_product_id ON items (product_id);";

/// Fills an empty database. At scale 1 the shop has 100,000 customers, 10,000 products, 1,000,000
/// orders over 3,650 days, and from 1 to 7 items in each order. One subtotal in 10,000 is above
/// 10,000.
pub fn load_shop(database: &Database, scale: f64) -> Result<()> {
    database.session().execute_script(&format!("{TABLES}{INDEXES}"))?;
    let [customers, products, orders] =
        [1e5, 1e4, 1e6].map(|rows: f64| (rows * scale).ceil() as i64);
    let days = std::iter::successors(Some(Date::constant(2015, 1, 1)), |day| day.tomorrow().ok());
    let days: Vec<_> = days.take(3650).collect();
    let name =
        |random: &mut fastrand::Rng| Value::Text((0..12).map(|_| random.lowercase()).collect());

    let mut loader =
        Loader { transaction: database.store().begin()?, random: fastrand::Rng::with_seed(1) };
    loader.fill("customers", customers, |id, random| {
        vec![vec![id.into(), name(random), random.i64(0..100).into()]]
    })?;
    loader.fill("products", products, |id, random| {
        vec![vec![id.into(), name(random), random.i64(0..100).into(), random.i64(1..=1000).into()]]
    })?;
    loader.fill("orders", orders, |id, random| {
        let subtotal = random.i64(1..=10_000) + if random.u32(..10_000) == 0 { 10_000 } else { 0 };
        let (customer, placed) = (random.i64(0..customers), days[random.usize(..days.len())]);
        vec![vec![id.into(), customer.into(), placed.into(), subtotal.into(), name(random)]]
    })?;
    loader.fill("items", orders, |order, random| {
        let lines = 1..=random.i64(1..=7);
        lines
            .map(|line| {
                [order, line, random.i64(0..products), random.i64(1..=10)].map(Value::from).into()
            })
            .collect()
    })?;
    loader.transaction.commit()
}

struct Loader {
    transaction: Transaction,
    random: fastrand::Rng,
}

impl Loader {
    /// Inserts the rows that `rows_for` gives for each number below `count`.
    fn fill(
        &mut self,
        table: &str,
        count: i64,
        rows_for: impl Fn(i64, &mut fastrand::Rng) -> Vec<Vec<Value>>,
    ) -> Result<()> {
        let table = self.transaction.snapshot().table(table)?;
        self.transaction
            .insert(&table, (0..count).flat_map(|number| rows_for(number, &mut self.random)))
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_shop_has_the_sizes_of_its_scale() {
        let database = scrollql::Database::in_memory();
        super::load_shop(&database, 0.01).unwrap();
        let snapshot = database.store().snapshot();
        let rows = |name| snapshot.row_count(&snapshot.table(name).unwrap()).unwrap();
        assert_eq!(["customers", "products", "orders"].map(rows), [1000, 100, 10_000]);
        assert!((39_000..41_000).contains(&rows("items")));
    }
}
