//! Small, wide tables with the sizes and the column counts of Microsoft's Northwind sample.

/// SQL that both ScrollQL and SQLite run. It makes 830 orders, 9 employees, 89 customers and 77
/// products, and 265 of the orders are of the employees 4, 5 and 6.
pub fn traders_script() -> String {
    let (mut random, mut script) = (fastrand::Rng::with_seed(1), String::new());
    let mut employees: Vec<_> = (0..830)
        .map(|order| if order < 265 { 4 + order % 3 } else { [1, 2, 3, 7, 8, 9][order % 6] })
        .collect();
    random.shuffle(&mut employees);
    for (table, rows, texts) in
        [("orders", 830, 12), ("employees", 9, 14), ("customers", 89, 9), ("products", 77, 8)]
    {
        let columns: String = (0..texts).map(|number| format!(", text{number} TEXT")).collect();
        let row = |id: usize| {
            let mut word = || String::from_iter((0..12).map(|_| random.lowercase()));
            let words: String = (0..texts).map(|_| format!(", '{}'", word())).collect();
            format!("({id}, {}{words})", employees[id - 1])
        };
        let rows: Vec<_> = (1..=rows).map(row).collect();
        script += &format!(
            "CREATE TABLE {table} (id INTEGER PRIMARY KEY, employee INT{columns});
             INSERT INTO {table} VALUES {};",
            rows.join(", ")
        );
    }
    script + "CREATE INDEX orders_employee ON orders (employee);"
}
