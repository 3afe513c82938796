//! What weighted cursors read and hold.

use std::sync::Arc;

use scrollql_operators::engine::storage::Table;
use scrollql_operators::engine::*;
use scrollql_operators::*;

use crate::fixture::{Ints, drain, ints};
use crate::work::{ROWS, counters, cursor, numbers};

const N: u128 = ROWS as u128;

fn scan(table: &Arc<Table>, alias: &str) -> Scan {
    Scan::table(table).alias(alias).columns(["id"])
}

/// Every row with the 50,000 that are as odd as it is.
fn by_oddness(table: &Arc<Table>) -> JoinTree {
    JoinTree::new(scan(table, "a")).join(
        JoinKind::Inner,
        scan(table, "b"),
        JoinKeys::equal("a.odd", "b.odd"),
    )
}

fn row(cursor: &mut Cursor, fetch: Fetch) -> Vec<i64> {
    cursor.fetch(fetch).unwrap().map_or_else(Ints::new, ints).into_iter().flatten().collect()
}

fn counter(cursor: &Cursor, name: &str) -> u64 {
    counters(&cursor.explain()).named.get(name).copied().unwrap_or(0)
}

#[test]
fn an_or_over_ten_to_the_fifteen_rows_costs_as_much_as_its_tables() {
    let (table, environment) = numbers();
    let condition = col("a.odd").eq(1).or(col("c.tenth").eq(7));
    let selection = Selection::new(["a", "b", "c"].map(|alias| scan(&table, alias)), condition);
    let mut cursor = cursor(PlanBuilder::selection(selection), &environment);
    assert_eq!(cursor.count().unwrap(), (N - 10) * N * N / 2 + 10 * N * N);
    // One pass over a, and ten index entries of c with their rows.
    assert_eq!(cursor.rows_read(), ROWS as u64 + 20);
    assert_eq!(row(&mut cursor, Fetch::Absolute((70 * N * N / 2 + N + 3) as i128)), [2, 1, 70]);
    assert_eq!(row(&mut cursor, Fetch::Last), [ROWS - 1; 3]);
    assert!(environment.memory.used() < 25 * ROWS as usize, "{}", environment.memory.used());
}

#[test]
fn the_first_rows_wait_for_no_weights() {
    let (table, environment) = numbers();
    let mut cursor = cursor(PlanBuilder::join_tree(by_oddness(&table)), &environment);
    assert_eq!(
        [Fetch::First, Fetch::Absolute(50), Fetch::Prior].map(|fetch| row(&mut cursor, fetch)),
        [[0, 0], [0, 98], [0, 96]]
    );
    assert!(cursor.rows_read() < 110 && counter(&cursor, "weighed") == 0, "{:?}", cursor.explain());
    assert_eq!(cursor.count().unwrap(), N * N / 2);
    assert_eq!((row(&mut cursor, Fetch::Next), counter(&cursor, "weighed")), (vec![0, 98], 1));
}

#[test]
fn weights_serve_other_plans_and_orders_until_their_memory_is_wanted() {
    let (table, environment) = numbers();
    let environment = environment.with_memory(MemoryBudget::new(12 << 20));
    let last = |order: Vec<SortKey>| {
        let mut cursor =
            cursor(PlanBuilder::join_tree(by_oddness(&table).order_by(order)), &environment);
        (row(&mut cursor, Fetch::Last), cursor.rows_read())
    };
    assert_eq!(last(vec![]), (vec![ROWS - 1; 2], 2 * ROWS as u64 + 2));
    assert_eq!(last(vec![]), (vec![ROWS - 1; 2], 2));
    assert_eq!(last(vec!["a.id".into()]), (vec![ROWS - 1; 2], 2));

    assert!(environment.memory.used() > 1 << 20);
    environment.memory.reservation().grow_to(12 << 20).unwrap();
    assert_eq!(last(vec![]).1, 2 * ROWS as u64 + 2);
}

#[test]
fn only_the_groups_that_are_asked_for_are_read() {
    let (table, environment) = numbers();
    let few = scan(&table, "a").range(KeyRange::all().below(100));
    let tree = JoinTree::new(few).join(
        JoinKind::Inner,
        scan(&table, "b").index("tenth"),
        JoinKeys::equal("a.id", "b.tenth"),
    );
    let mut cursor = cursor(PlanBuilder::join_tree(tree), &environment);
    assert_eq!((cursor.count().unwrap(), cursor.rows_read()), (1000, 100));
}

#[test]
fn ties_in_an_outer_key_stay_virtual_and_a_hard_order_spools_one_block() {
    let (table, environment) = numbers();
    let keys = JoinKeys::equal("a.tenth", "b.tenth");
    let tree = JoinTree::new(scan(&table, "a")).join(JoinKind::Inner, scan(&table, "b"), keys);
    let at = Fetch::Absolute(777_712);

    let order = ["a.tenth".into(), SortKey::desc("b.id"), "a.id".into()];
    let mut tied = cursor(PlanBuilder::join_tree(tree.clone().order_by(order)), &environment);
    assert_eq!((row(&mut tied, at), counter(&tied, "spooled")), (vec![77_771, 77_778], 0));

    let order = [col("a.tenth"), col("a.id") + col("b.id"), col("a.id")];
    let mut hard = cursor(PlanBuilder::join_tree(tree.order_by(order)), &environment);
    assert_eq!((row(&mut hard, at), counter(&hard, "spooled")), (vec![77_771, 77_773], 100));
}

#[test]
fn groups_of_five_billion_rows_take_a_few_passes_over_the_tables() {
    let (table, environment) = numbers();
    let aggregates = [Aggregate::count_rows(), Aggregate::new(AggregateFunction::Sum, "b.id")];
    let mut rows = Rows::open(
        &by_oddness(&table).aggregate(["a.odd"], aggregates).build().unwrap(),
        &environment,
    )
    .unwrap();
    let half = ROWS / 2;
    let expected =
        [[0, half * half, half * half * (half - 1)], [1, half * half, half * half * half]];
    assert_eq!(drain(&mut rows), expected.map(|row| row.map(Some)));
    assert!(rows.rows_read() <= 4 * ROWS as u64, "{}", rows.rows_read());
}

#[test]
fn a_count_is_exact_to_128_bits_and_a_larger_result_still_streams() {
    let (table, environment) = numbers();
    let power = |tables: usize| {
        let join = |tree: JoinTree, n| {
            let keys = JoinKeys::equal("a.odd", col(&format!("t{n}.odd")));
            tree.join(JoinKind::Inner, scan(&table, &format!("t{n}")), keys)
        };
        PlanBuilder::join_tree((1..tables).fold(JoinTree::new(scan(&table, "a")), join))
    };
    let mut large = cursor(power(7), &environment);
    assert_eq!(large.count().unwrap(), N * (N / 2).pow(6));
    assert_eq!(row(&mut large, Fetch::Absolute(-2))[5..], [ROWS - 1, ROWS - 3]);
    assert_eq!(
        cursor(power(7).count(), &environment).fetch(Fetch::Next).unwrap_err().kind(),
        ErrorKind::Overflow
    );

    let mut vast = cursor(power(9), &environment);
    assert_eq!(vast.count().unwrap_err().kind(), ErrorKind::Overflow);
    (0..100_000).for_each(|_| assert!(vast.fetch(Fetch::Next).unwrap().is_some()));
    assert_eq!(row(&mut vast, Fetch::Next)[6..], [0, 4, 0]);
}
