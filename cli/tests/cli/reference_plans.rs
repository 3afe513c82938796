//! Known positions in the Northwind sample, from plans built by hand.

use scrollql::engine::{Environment, Expr, Rows, col};
use scrollql::operators::{PlanBuilder, Scan, Selection, Strategy};
use scrollql::{Cursor, CursorModel, Fetch};

use crate::reference_data::Loaded;

fn selection(environment: &Environment, tables: &[&str], condition: Expr) -> Selection {
    let scan = |name: &&str| Scan::table(&environment.snapshot.table(*name).unwrap());
    Selection::new(tables.iter().map(scan), condition)
}

#[test]
#[ignore = "needs ../shared/data"]
fn every_strategy_finds_the_cheap_orders_at_their_positions() {
    let northwind = Loaded::northwind();
    let environment = Environment::new(northwind.open().store().snapshot());
    for strategy in [Strategy::Virtual, Strategy::Expansion, Strategy::DirectFiltering] {
        let positions = |tables: &[&str]| {
            let cheap = selection(&environment, tables, col("Freight").lt(0.2)).strategy(strategy);
            let plan = PlanBuilder::selection(cheap.with_position("at")).build().unwrap();
            let mut rows = Rows::open(&plan, &environment).unwrap();
            Vec::from_iter(std::iter::from_fn(|| {
                Some(rows.next().unwrap()?.get::<i64>("at").unwrap())
            }))
        };
        assert_eq!(positions(&["Orders"]), [48, 261, 396, 724, 787]);
        let widened = positions(&["Orders", "Employees", "Customers"]);
        assert_eq!(widened[..7], [48, 261, 396, 724, 787, 878, 1091]);
        assert_eq!(widened[4003..], [664_724, 664_787]);
    }
}

#[test]
#[ignore = "needs ../shared/data"]
fn six_tables_are_scrolled_in_under_100_kilobytes() {
    let northwind = Loaded::northwind();
    let database = northwind.open();
    let tables = ["Orders", "Employees", "Customers", "OrderDetails", "Shippers", "Suppliers"];
    let joins = [
        ["Customers.CustomerID", "Orders.CustomerID"],
        ["Employees.EmployeeID", "Orders.EmployeeID"],
        ["OrderDetails.OrderID", "Orders.OrderID"],
        ["Shippers.ShipperID", "Orders.ShipVia"],
    ];
    let environment =
        Environment::new(database.store().snapshot()).with_memory(database.memory().clone());
    let condition = joins.map(|[a, b]| col(a).eq(col(b))).into_iter().reduce(Expr::and).unwrap();
    let by_hand =
        PlanBuilder::selection(selection(&environment, &tables, condition)).build().unwrap();
    let sql = format!(
        "SELECT * FROM {} WHERE {}",
        tables.join(", "),
        joins.map(|pair| pair.join(" = ")).join(" AND ")
    );

    for cursor in [
        Cursor::open(&by_hand, CursorModel::Static, &environment),
        database.session().cursor(&sql, CursorModel::Static, ()),
    ] {
        database.memory().forget_all();
        let mut cursor = cursor.unwrap();
        assert_eq!(cursor.count().unwrap(), 62_495);
        for row in (1..=62_495).step_by(97) {
            let row = cursor.fetch(Fetch::Absolute(row)).unwrap().unwrap();
            let column = |name| col(name).resolve(by_hand.fields()).unwrap().as_column().unwrap();
            let value = |name| row.get::<scrollql::Value>(column(name)).unwrap();
            assert!(joins.iter().all(|[a, b]| value(a) == value(b)));
        }
        let held = database.memory().used();
        assert!(held < 100_000, "{held} bytes for {}", cursor.explain());
    }
}
