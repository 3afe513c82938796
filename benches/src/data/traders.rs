//! Small, wide tables with the sizes and the column counts of Microsoft's Northwind sample.

use scrollql::ValueRef::{Integer, Text};

use super::{Dataset, Table, scaled, word};

impl Dataset {
    /// At scale 1 there are 830 orders, 265 of them by the employees 4, 5 and 6. There are always 9
    /// employees, 89 customers and 77 products.
    pub(crate) fn traders(scale: f64, seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut table = |name, rows: i64, texts: usize| {
            let employee = |row: i64| match row * 830 < 265 * rows {
                true => 4 + row % 3,
                false => [1, 2, 3, 7, 8, 9][row as usize % 6],
            };
            let mut employees = Vec::from_iter((0..rows).map(employee));
            random.shuffle(&mut employees);
            let columns =
                String::from_iter((0..texts).map(|number| format!(", text{number} TEXT")));
            let mut table = Table::new(name, format!("id INTEGER, employee INT{columns}"), "id");
            for (id, employee) in (1..).zip(employees) {
                let words = Vec::from_iter((0..texts).map(|_| word(&mut random)));
                let words = words.iter().map(|word| Text(word));
                table.push([Integer(id), Integer(employee)].into_iter().chain(words));
            }
            table
        };
        let tables = vec![
            table("orders", scaled(830.0, scale), 12),
            table("employees", 9, 14),
            table("customers", 89, 9),
            table("products", 77, 8),
        ];
        Self::new(tables, &["orders (employee)"])
    }
}
