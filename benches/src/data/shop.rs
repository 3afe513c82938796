//! A shop, with uniform values.

use scrollql::Date;
use scrollql::ValueRef::{self, Integer, Text};

use super::{Dataset, Table, scaled, word};

impl Dataset {
    /// At scale 1 the shop has 100,000 customers, 10,000 products, 1,000,000 orders over 3,650 days,
    /// and from 1 to 7 items in each order. One subtotal in 10,000 is above 10,000.
    pub fn shop(scale: f64, seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let [customer_count, product_count, order_count] =
            [1e5, 1e4, 1e6].map(|rows| scaled(rows, scale));

        let mut customers = Table::new(
            "customers",
            "id INTEGER, name VARCHAR(40) NOT NULL, region INT NOT NULL",
            "id",
        );
        for id in 0..customer_count {
            customers.push([Integer(id), Text(&word(&mut random)), Integer(random.i64(0..100))]);
        }

        let columns =
            "id INTEGER, name VARCHAR(40) NOT NULL, category INT NOT NULL, price INT NOT NULL";
        let mut products = Table::new("products", columns, "id");
        for id in 0..product_count {
            let [category, price] = [random.i64(0..100), random.i64(1..=1000)].map(Integer);
            products.push([Integer(id), Text(&word(&mut random)), category, price]);
        }

        let columns = "id INTEGER, customer_id INT NOT NULL, placed DATE NOT NULL, subtotal INT NOT NULL, note VARCHAR(60)";
        let mut orders =
            Table::new("orders", columns, "id").referring(&["(customer_id) REFERENCES customers"]);
        let columns =
            "order_id INT NOT NULL, line INT NOT NULL, product_id INT NOT NULL, qty INT NOT NULL";
        let mut items = Table::new("items", columns, "order_id, line")
            .referring(&["(order_id) REFERENCES orders", "(product_id) REFERENCES products"]);
        let days =
            std::iter::successors(Some(Date::constant(2015, 1, 1)), |day| day.tomorrow().ok());
        let days = Vec::from_iter(days.take(3650).map(ValueRef::Date));
        for id in 0..order_count {
            let subtotal =
                random.i64(1..=10_000) + if random.u32(..10_000) == 0 { 10_000 } else { 0 };
            let customer = random.i64(0..customer_count);
            let placed = days[random.usize(..days.len())];
            orders.push([
                Integer(id),
                Integer(customer),
                placed,
                Integer(subtotal),
                Text(&word(&mut random)),
            ]);
            for line in 1..=random.i64(1..=7) {
                items.push(
                    [id, line, random.i64(0..product_count), random.i64(1..=10)].map(Integer),
                );
            }
        }
        let indexes = &[
            "customers (region)",
            "products (category)",
            "orders (customer_id)",
            "orders (placed)",
            "orders (subtotal)",
            "items (product_id)",
        ];
        Self::new(vec![customers, products, orders, items], indexes)
    }
}
