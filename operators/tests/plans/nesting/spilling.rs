//! Inputs far larger than the memory budget, and what a pause gives back.

use scrollql_engine::storage::TemporarySpace;
use scrollql_operators::engine::*;
use scrollql_operators::*;

use super::total;
use crate::fixture::{drain, ints};
use crate::work::{ROWS, cursor, numbers};

/// One of each operator that holds rows.
fn holders(scan: impl Fn(&str) -> PlanBuilder) -> Vec<PlanBuilder> {
    let scattered = || (col("a.id") * 7919 % 100_003).alias("scattered");
    let distinct = || Aggregate::new(AggregateFunction::Count, scattered()).distinct();
    // Small results are held in a byte or two each.
    let wide = || Aggregate::new(AggregateFunction::Sum, scattered() * 1_000_000);
    vec![
        scan("a").sort([scattered()]),
        scan("a").top_n([scattered()], Slice::first(ROWS / 2)),
        scan("a").hash_join(JoinKind::Left, scan("b"), Matching::equal(scattered(), "b.id")),
        scan("a").hash_aggregate([scattered() / 3], [Aggregate::count_rows(), distinct(), wide()]),
        scan("a").hash_aggregate([scattered() / 3], []),
        scan("a").spool_as(SpoolMode::Eager),
        PlanBuilder::bitmap(
            Combination::Union,
            [scan("a").project([scattered() * 40]), scan("a").project(["id"])],
        ),
    ]
}

#[test]
fn operators_spill_within_the_budget_and_leave_no_file() {
    let (table, roomy) = numbers();
    let folder = tempfile::tempdir().unwrap();
    let tight = roomy.clone().with_memory(MemoryBudget::spilling_to(
        256 << 10,
        TemporarySpace::in_folder(folder.path()),
    ));
    for plan in holders(|alias| PlanBuilder::scan(Scan::table(&table).alias(alias))) {
        let plan = plan.build().unwrap();
        let [mut expected, mut found] =
            [&roomy, &tight].map(|environment| Rows::open(&plan, environment).unwrap());
        assert!(drain(&mut found) == drain(&mut expected), "{plan:?}");
        assert!(
            total(&found.explain(), "spills") > 0 && total(&expected.explain(), "spills") == 0,
            "{found:?}"
        );
        assert_eq!(folder.path().read_dir().unwrap().count(), 0);
        drop(found);
        assert_eq!(tight.memory.used(), 0);
    }
}

#[test]
fn a_pause_gives_the_memory_back_and_the_rows_go_on() {
    let (table, environment) = numbers();
    for plan in holders(|alias| PlanBuilder::scan(Scan::table(&table).alias(alias))) {
        let plan = plan.build().unwrap();
        let expected = drain(&mut Rows::open(&plan, &environment).unwrap());
        let mut input = Input::start(&plan, &environment).unwrap();
        (0..=20_000).for_each(|_| assert!(input.next(Direction::Forward).unwrap()));
        assert!(environment.memory.used() > 200_000, "{plan:?}");
        input.pause().unwrap();
        assert_eq!(environment.memory.used(), 0, "{plan:?}");
        input.resume().unwrap();
        for row in &expected[20_000..] {
            assert_eq!(input.column(0).unwrap(), Value::from(row[0]).as_ref(), "{plan:?}");
            input.next(Direction::Forward).unwrap();
        }
        assert!(!input.is_on_row());
    }
}

#[test]
fn a_small_top_n_needs_no_file_and_a_missing_folder_is_named() {
    let (table, environment) = numbers();
    let environment = environment.with_memory(MemoryBudget::spilling_to(
        64 << 10,
        TemporarySpace::in_folder("no such folder"),
    ));
    let scan = || PlanBuilder::scan(Scan::table(&table));
    let keys = || [SortKey::desc("id")];
    let mut top = cursor(scan().top_n(keys(), Slice::first(10)), &environment);
    assert_eq!(ints(top.fetch(Fetch::Last).unwrap().unwrap())[0], Some(ROWS - 10));
    drop(top);
    let error = cursor(scan().sort(keys()), &environment).fetch(Fetch::First).unwrap_err();
    assert!(
        error.to_string().starts_with("cannot make a temporary file in no such folder"),
        "{error}"
    );
    assert_eq!((error.kind(), environment.memory.used()), (ErrorKind::Io, 0));
}

#[test]
fn an_outer_sort_that_is_paused_leaves_its_memory_to_an_inner_one() {
    let (table, environment) = numbers();
    let environment = environment.with_memory(MemoryBudget::new(12 << 20));
    let sorted =
        |alias| PlanBuilder::scan(Scan::table(&table).alias(alias)).sort([SortKey::desc("id")]);
    let inner_spills = |outer: PlanBuilder| {
        let plan = outer
            .nested_loops(JoinKind::Semi, |_| sorted("b"))
            .limit(Slice::first(5))
            .build()
            .unwrap();
        let mut rows = Rows::open(&plan, &environment).unwrap();
        assert_eq!(drain(&mut rows).len(), 5);
        total(&rows.explain().find("NestedLoops").unwrap().inputs[1], "spills")
    };
    assert_eq!(
        [sorted("a"), sorted("a").spool_as(SpoolMode::Batch(100))].map(inner_spills),
        [2, 0]
    );
}
