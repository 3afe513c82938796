//! The work that each mechanism exists to save, by the counters.

use scrollql_operators::engine::*;
use scrollql_operators::*;

use super::total;
use crate::fixture::drain;
use crate::work::{ROWS, counters, numbers, run};

/// How often the scan at the bottom of the last input was started.
fn inner_runs(explanation: &Explanation) -> u64 {
    explanation.inputs.last().map_or_else(|| counters(explanation).executions, inner_runs)
}

#[test]
fn repeated_values_run_the_inner_plan_less_often() {
    let (table, environment) = numbers();
    // A hundred values, of which half have no match, and no two rows in a row have the same.
    let outer =
        || {
            PlanBuilder::scan(Scan::table(&table).range(KeyRange::all().below(10_000)))
                .project([(col("id") * 37 % 100 - 50).alias("k")])
        };
    let inner = |row: &Outer| {
        PlanBuilder::index_seek(
            Scan::table(&table).index("tenth").range(KeyRange::all().equal(row.col("k"))),
        )
    };
    let runs = |plan| inner_runs(&run(plan, &environment));
    assert_eq!(runs(outer().nested_loops(JoinKind::Left, inner)), 10_000);
    assert_eq!(runs(outer().nested_loops(JoinKind::Left, |row| inner(row).spool())), 10_000);
    assert_eq!(runs(outer().nested_loops(JoinKind::Left, |row| inner(row).cached())), 100);

    let in_runs = outer().spool_as(SpoolMode::Priority(2000, vec!["k".into()]));
    assert!(runs(in_runs.nested_loops(JoinKind::Left, |row| inner(row).spool())) < 1000);
    // Batches of 1, 4, 16 and 64 values, and four of all the hundred.
    let apart = |batch: PlanBuilder| batch.nested_loops(JoinKind::Inner, inner);
    assert_eq!(
        runs(outer().batched_loops(Batching::retained(JoinKind::Left, ["k"]), apart)),
        85 + 400
    );
}

#[test]
fn a_cache_keeps_what_is_frequent_within_its_budget_and_steps_aside_if_nothing_is() {
    let (table, environment) = numbers();
    let environment = environment.with_memory(MemoryBudget::new(256 << 10));
    let cached = |key: Expr| {
        let inner = |row: &Outer| {
            PlanBuilder::scan(Scan::table(&table).range(KeyRange::all().equal(row.col("k"))))
                .cached()
        };
        let plan = PlanBuilder::scan(Scan::table(&table))
            .project([key.alias("k")])
            .nested_loops(JoinKind::Inner, inner);
        let mut rows = Rows::open(&plan.build().unwrap(), &environment).unwrap();
        assert!(drain(&mut rows).iter().filter(|row| row[0] == row[1]).count() == ROWS as usize);
        assert!(environment.memory.used() <= 128 << 10);
        ["hits", "evicted", "bypassed"].map(|name| total(&rows.explain(), name))
    };
    // Every other row has one of 50 values, and the rest never repeat.
    let [hits, evicted, bypassed] =
        cached(col("odd") * col("id") + (lit(1) - col("odd")) * (col("id") % 100));
    assert!(
        hits == ROWS as u64 / 2 - 50 && evicted > 40_000 && bypassed == 0,
        "{hits} {evicted} {bypassed}"
    );
    let [hits, _, bypassed] = cached(col("id"));
    assert!(hits == 0 && bypassed > 70_000, "{hits} {bypassed}");
}

#[test]
fn a_block_reads_the_inner_input_once_and_the_first_row_waits_for_one_outer_row() {
    let (table, environment) = numbers();
    let first = |alias, rows: i64| {
        PlanBuilder::scan(Scan::table(&table).alias(alias).range(KeyRange::all().below(rows)))
    };
    let plan = first("a", 341)
        .block_nested_loops(JoinKind::Inner, first("b", 100), col("b.id").le("a.id"))
        .build()
        .unwrap();
    let mut rows = Rows::open(&plan, &environment).unwrap();
    rows.next().unwrap();
    assert_eq!(rows.rows_read(), 1 + 100);
    drain(&mut rows);
    assert_eq!((rows.rows_read(), total(&rows.explain(), "batches")), (341 + 5 * 100, 5));
}

#[test]
fn any_reads_its_input_once_for_all_needles_and_no_further_than_they_need() {
    let (table, environment) = numbers();
    let outer = PlanBuilder::scan(Scan::table(&table).range(KeyRange::all().below(1000)));
    let plan = outer.subquery(|row| {
        PlanBuilder::scan(Scan::table(&table).columns(["tenth"]))
            .any(row.col("id"), Comparison::Equal)
    });
    let mut rows =
        Rows::open(&plan.filter("any").project(["id"]).build().unwrap(), &environment).unwrap();
    assert_eq!((drain(&mut rows).len(), rows.rows_read()), (1000, 1000 + 9991));
}

#[test]
fn priority_runs_are_about_twice_the_window() {
    let (table, environment) = numbers();
    let scattered = SortKey::asc(col("id") * col("id") * 7919 % 1_000_003);
    let plan =
        PlanBuilder::scan(Scan::table(&table)).spool_as(SpoolMode::Priority(1000, vec![scattered]));
    assert!((50..60).contains(&total(&run(plan, &environment), "runs")));
}
