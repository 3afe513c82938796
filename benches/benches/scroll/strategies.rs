//! Three ways to find the positions at which a condition over several tables is true.

use criterion::Criterion;
use scrollql::engine::{Environment, col};
use scrollql::operators::{PlanBuilder, Scan, Selection, Strategy};
use scrollql::{Cursor, CursorModel, Database};
use scrollql_benches::traders_script;

use crate::jump::count_and_read;

pub(crate) fn all(criterion: &mut Criterion) {
    let database = Database::in_memory();
    database.session().execute_script(&traders_script()).unwrap();
    let snapshot = database.store().snapshot();
    let scans = ["orders", "employees", "customers"]
        .map(|name| Scan::table(&snapshot.table(name).unwrap()));
    let either = Selection::new(scans, col("orders.employee").eq(4).or(col("customers.id").lt(10)));
    let mut group = criterion.benchmark_group("strategies");
    for strategy in [Strategy::Virtual, Strategy::Expansion, Strategy::DirectFiltering] {
        let plan = PlanBuilder::selection(either.clone().strategy(strategy)).build().unwrap();
        group.sample_size(10).bench_function(format!("{strategy:?}"), |bencher| {
            bencher.iter(|| {
                let environment = Environment::new(snapshot.clone());
                count_and_read(Cursor::open(&plan, CursorModel::Static, &environment).unwrap(), 0.9)
            });
        });
    }
}
