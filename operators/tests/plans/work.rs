//! What plans cost, by their counters and their memory.

use std::sync::Arc;

use scrollql_operators::engine::storage::{IndexDefinition, Store, Table};
use scrollql_operators::engine::*;
use scrollql_operators::*;

use crate::fixture::{self, drain, ints};

pub(crate) const ROWS: i64 = 100_000;

/// `(id, tenth, odd)`, where `tenth` is `id / 10` and is indexed.
pub(crate) fn numbers() -> (Arc<Table>, Environment) {
    let store = Store::in_memory();
    let mut transaction = store.begin().unwrap();
    let index = IndexDefinition::new(["tenth"]).named("tenth");
    let table = transaction
        .create_table(fixture::table("n", &["id", "tenth", "odd"]).index(index))
        .unwrap();
    transaction.insert(&table, (0..ROWS).map(|id| [id, id / 10, id % 2].map(Value::from))).unwrap();
    (table, Environment::new(transaction.snapshot()))
}

pub(crate) fn cursor(plan: PlanBuilder, environment: &Environment) -> Cursor {
    Cursor::open(&plan.build().unwrap(), CursorModel::Static, environment).unwrap()
}

pub(crate) fn run(plan: PlanBuilder, environment: &Environment) -> Explanation {
    let mut rows = Rows::open(&plan.build().unwrap(), environment).unwrap();
    drain(&mut rows);
    rows.explain()
}

pub(crate) fn counters(explanation: &Explanation) -> &Counters {
    explanation.counters.as_ref().unwrap_or_else(|| counters(&explanation.inputs[0]))
}

#[test]
fn an_index_range_is_counted_without_reading_and_entered_anywhere() {
    let (table, environment) = numbers();
    let range = KeyRange::all().at_least(1000).below(9000);
    let mut cursor =
        cursor(PlanBuilder::scan(Scan::table(&table).index("tenth").range(range)), &environment);
    assert_eq!((cursor.count().unwrap(), cursor.rows_read()), (80_000, 0));
    assert_eq!(
        ints(cursor.fetch(Fetch::Absolute(70_002)).unwrap().unwrap()),
        [80_001, 8000, 1].map(Some)
    );
    assert_eq!((cursor.rows_read(), environment.memory.used()), (2, 0));
}

#[test]
fn a_product_filters_each_factor_once_and_no_further_than_it_must() {
    let (table, environment) = numbers();
    let odd = |alias| Scan::table(&table).alias(alias).columns(["id"]).filter(col("odd").eq(1));
    let mut cursor = cursor(PlanBuilder::product(["a", "b", "c"].map(odd)), &environment);
    assert_eq!(ints(cursor.fetch(Fetch::Absolute(3)).unwrap().unwrap()), [5, 1, 1].map(Some));
    assert_eq!(cursor.rows_read(), 6 + 2 + 2);

    assert_eq!(cursor.count().unwrap(), 50_000_u128.pow(3));
    assert_eq!(
        ints(cursor.fetch(Fetch::Absolute(-2)).unwrap().unwrap()),
        [99_997, 99_999, 99_999].map(Some)
    );
    assert!(cursor.rows_read() < 3 * ROWS as u64 + 10, "{}", cursor.rows_read());
    assert!(environment.memory.used() < 3 * ROWS as usize / 2, "{}", environment.memory.used());
}

#[test]
fn the_window_grows_with_the_fetches_up_to_its_limit_and_pause_gives_it_back() {
    let (table, environment) = numbers();
    let factors = ["a", "b"].map(|alias| Scan::table(&table).alias(alias));
    let window = |cursor: &Cursor| counters(&cursor.explain()).named["window"];
    for step in [Fetch::Next, Fetch::Prior] {
        let mut cursor = cursor(PlanBuilder::product(factors.clone()), &environment);
        cursor.fetch(Fetch::Absolute(5_000_000)).unwrap();
        assert_eq!(window(&cursor), 1);
        (0..50).for_each(|_| assert!(cursor.fetch(step).unwrap().is_some()));
        assert_eq!(window(&cursor), 32);
        (0..50_000).for_each(|_| assert!(cursor.fetch(step).unwrap().is_some()));
        assert_eq!(window(&cursor), 10_240);
        assert!(environment.memory.used() > 0);
        cursor.pause().unwrap();
        assert_eq!(environment.memory.used(), 0);
    }
}

#[test]
fn a_product_past_128_bits_cannot_be_counted_and_still_streams() {
    let (table, environment) = numbers();
    let power = |n| PlanBuilder::product(vec![Scan::table(&table).columns(["id"]); n]);
    assert_eq!(cursor(power(7), &environment).count().unwrap(), 10_u128.pow(35));
    assert_eq!(
        cursor(power(7).count(), &environment).fetch(Fetch::Next).unwrap_err().kind(),
        ErrorKind::Overflow
    );

    let mut cursor = cursor(power(8), &environment);
    assert_eq!(
        ints(cursor.fetch(Fetch::Absolute(100_002)).unwrap().unwrap())[..3],
        [1, 1, 0].map(Some)
    );
    assert_eq!(cursor.fetch(Fetch::Last).unwrap_err().kind(), ErrorKind::Overflow);
    assert_eq!(ints(cursor.fetch(Fetch::Next).unwrap().unwrap())[..3], [2, 1, 0].map(Some));
}

#[test]
fn bind_reaches_only_what_uses_the_changed_value() {
    let (table, environment) = numbers();
    let first =
        |rows: i64| PlanBuilder::scan(Scan::table(&table).range(KeyRange::all().below(rows)));

    // A hundred outer rows have ten values of `tenth`, in runs.
    let sorted =
        |outer: &Outer| first(50).filter(col("tenth").eq(outer.col("tenth"))).sort(["odd"]);
    let explanation = run(first(100).nested_loops(JoinKind::Semi, sorted), &environment);
    let sort = explanation.find("Sort").unwrap();
    assert_eq!((counters(sort).executions, counters(&sort.inputs[0]).executions), (100, 10));

    let joined = |outer: &Outer| {
        let probe = first(50).filter(col("id").eq(outer.col("id")));
        probe.hash_join(JoinKind::Semi, first(1000), Matching::equal("id", "tenth"))
    };
    let explanation = run(first(100).nested_loops(JoinKind::Semi, joined), &environment);
    let join = explanation.find("HashJoin").unwrap();
    assert_eq!(
        (counters(&join.inputs[0]).executions, counters(&join.inputs[1]).executions),
        (100, 1)
    );
}

#[test]
fn a_spool_and_a_distinct_read_only_as_far_as_the_fetches() {
    let (table, environment) = numbers();
    let scan = || PlanBuilder::scan(Scan::table(&table));
    for (plan, expected) in
        [(scan().filter(col("odd").eq(1)), 10), (scan().hash_aggregate(["tenth"], []), 41)]
    {
        let mut cursor = cursor(plan, &environment);
        for fetch in [Fetch::Absolute(5), Fetch::First, Fetch::Absolute(4)] {
            assert!(cursor.fetch(fetch).unwrap().is_some());
        }
        assert_eq!(cursor.rows_read(), expected);
    }
}

#[test]
fn a_cursor_on_another_thread_can_be_cancelled_and_then_goes_on() {
    let (table, environment) = numbers();
    let factors = ["a", "b", "c"].map(|alias| Scan::table(&table).alias(alias).columns(["id"]));
    let mut cursor = cursor(
        PlanBuilder::product(factors).filter(col("a.id").lt(2).and(col("b.id").eq(0))),
        &environment,
    );
    cursor.fetch(Fetch::First).unwrap();
    let token = cursor.cancel_token().clone();
    // The count would take years.
    let counting = std::thread::spawn(move || (cursor.count().unwrap_err().kind(), cursor));
    std::thread::sleep(std::time::Duration::from_millis(20));
    token.cancel();
    let (kind, mut cursor) = counting.join().unwrap();
    assert_eq!(kind, ErrorKind::Cancelled);
    token.reset();
    assert_eq!(ints(cursor.fetch(Fetch::Next).unwrap().unwrap()), [1, 0, 0].map(Some));
}
