//! Plans by hand that are kept.

use std::sync::Arc;

use scrollql_operators::engine::storage::{Store, Table};
use scrollql_operators::engine::*;
use scrollql_operators::*;

use crate::conformance::{LIST, check};
use crate::fixture::{Ints, drain, table};

fn by_value(scan: Scan) -> PlanBuilder {
    PlanBuilder::scan(scan.filter(col("g").ge(param("x"))))
        .sort([SortKey::desc("v"), SortKey::asc("id")])
}

fn repair_of(table: &Arc<Table>) -> Repair {
    let one_row = Scan::table(table).range(KeyRange::all().equal(param("changed")));
    Repair::new(table, by_value(one_row)).binding("changed", "id")
}

struct Numbers {
    store: Store,
    listed: Arc<Table>,
    other: Arc<Table>,
    memory: MemoryBudget,
}

impl Numbers {
    fn new() -> Self {
        let store = Store::in_memory();
        let mut transaction = store.begin().unwrap();
        let [listed, other] = ["listed", "other"]
            .map(|name| transaction.create_table(table(name, &["id", "g", "v"])).unwrap());
        transaction
            .insert(&listed, (0..1000).map(|id| [id, id % 3, id % 17].map(Value::from)))
            .unwrap();
        transaction.commit().unwrap();
        Self { store, listed, other, memory: MemoryBudget::default() }
    }

    fn insert(&self, table: &Table, id: i64) {
        let mut transaction = self.store.begin().unwrap();
        transaction.insert(table, [[id, 2, 5].map(Value::from)]).unwrap();
        transaction.commit().unwrap();
    }

    fn environment(&self) -> Environment {
        Environment::within(self.store.snapshot(), self.memory.clone())
            .with_bindings(Bindings::new().with("x", 1))
    }

    fn rows(&self, plan: &Plan) -> Vec<Ints> {
        drain(&mut Rows::open(plan, &self.environment()).unwrap())
    }

    /// The rows read to count a kept plan, whose rows are then checked.
    fn cost_of_count(&self, kept: &Plan) -> u64 {
        let mut cursor = Cursor::open(kept, CursorModel::Static, &self.environment()).unwrap();
        cursor.count().unwrap();
        assert_eq!(
            self.rows(kept),
            self.rows(&by_value(Scan::table(&self.listed)).build().unwrap())
        );
        cursor.rows_read()
    }
}

#[test]
fn a_kept_plan_conforms() {
    check(LIST, |f| by_value(Scan::table(&f.a)).keep(Keeping::new("a").repair(repair_of(&f.a))));
    check(LIST, |f| {
        PlanBuilder::scan(Scan::table(&f.b)).sort(["w"]).keep(Keeping::new("with ties").pinned())
    });
}

#[test]
fn a_plan_is_kept_until_a_table_that_it_read_changes() {
    let numbers = Numbers::new();
    let kept =
        by_value(Scan::table(&numbers.listed)).keep(Keeping::new("numbers")).build().unwrap();
    assert_eq!([(); 2].map(|()| numbers.cost_of_count(&kept)), [1000, 0]);
    numbers.insert(&numbers.other, 1);
    assert_eq!(numbers.cost_of_count(&kept), 0);
    numbers.insert(&numbers.listed, 2000);
    assert_eq!(numbers.cost_of_count(&kept), 1001);
    assert!(
        matches!(&numbers.memory.kept_lists()[..], [only] if only.query == "numbers" && only.builds == 2)
    );
}

#[test]
fn a_plan_with_a_repair_reads_only_the_changed_rows() {
    let numbers = Numbers::new();
    let keeping = Keeping::new("numbers").repair(repair_of(&numbers.listed));
    let kept = by_value(Scan::table(&numbers.listed)).keep(keeping).build().unwrap();
    numbers.cost_of_count(&kept);
    numbers.insert(&numbers.listed, 2000);
    assert_eq!(numbers.cost_of_count(&kept), 1);
}

#[test]
fn a_cursor_by_hand_is_refreshed_by_its_order() {
    let numbers = Numbers::new();
    let plan = by_value(Scan::table(&numbers.listed)).build().unwrap();
    let mut cursor = Cursor::open(&plan, CursorModel::Static, &numbers.environment()).unwrap();
    numbers.insert(&numbers.listed, 2000);
    let position =
        numbers.rows(&plan).iter().position(|row| row[0] == Some(2000)).unwrap() as u128 + 1;
    let Refresh::Changes(changes) = cursor.refresh().unwrap() else { panic!("one row changed") };
    assert_eq!((changes.len(), changes.inserted), (1, vec![position]));
}

#[test]
fn a_repair_that_does_not_fit_its_plan_is_refused() {
    let Numbers { listed, .. } = Numbers::new();
    let whole = || by_value(Scan::table(&listed));
    let narrowed = by_value(Scan::table(&listed).filter(col("id").eq(param("changed"))));
    for (repair, complaint) in [
        (Repair::new(&listed, whole().project([col("id")])), "must have the columns"),
        (Repair::new(&listed, narrowed), "no column for the parameter"),
        (Repair::new(&listed, whole()).binding("x", "id"), "which the kept plan uses"),
        (repair_of(&listed).binding("more", "nothing"), "nothing"),
    ] {
        let error = whole().keep(Keeping::new("numbers").repair(repair)).build().unwrap_err();
        assert!(error.to_string().contains(complaint), "{error}");
    }
}
