//! Every built-in operator, in each of its modes, under the conformance kit.

use scrollql_operators::engine::*;
use scrollql_operators::*;

use crate::fixture::Fixture;

pub(crate) const EVERYTHING: &str = "backward, markable, positional";
pub(crate) const DYNAMIC: &str = "backward, markable";
pub(crate) const LIST: &str = "backward, positional";
pub(crate) const FORWARD: &str = "";

/// Checks the plan on several sets of data, and that it declares just these capabilities.
pub(crate) fn check(capabilities: &str, plan: impl Fn(&Fixture) -> PlanBuilder) {
    for seed in 0..4 {
        let fixture = Fixture::new(seed);
        let plan = plan(&fixture).build().unwrap();
        assert_eq!(plan.capabilities().to_string(), capabilities, "{plan:?}");
        Conformance::new(&plan, &fixture.environment())
            .also_with(Bindings::new().with("x", 4))
            .also_with(Bindings::new().with("x", 99))
            .also_with(Bindings::new().with("x", Value::Null))
            .also_on(fixture.changed.clone())
            .check()
            .unwrap_or_else(|error| panic!("{error}\n{plan:?}"));
    }
}

fn a_from_x(f: &Fixture) -> Scan {
    Scan::table(&f.a).filter(col("g").ge(param("x")))
}

const KINDS: [JoinKind; 4] = [JoinKind::Inner, JoinKind::Left, JoinKind::Semi, JoinKind::Anti];

#[test]
fn virtual_cursor_over_one_table() {
    for direction in [Direction::Forward, Direction::Backward] {
        let ranges = || {
            let all = KeyRange::all;
            [all().above(param("x")), all().null(), all().equal(4), all().at_most(0)]
        };
        let scan = |f: &Fixture| Scan::table(&f.a).direction(direction);
        check(EVERYTHING, |f| PlanBuilder::scan(scan(f)));
        check(EVERYTHING, |f| PlanBuilder::scan(scan(f).filter(col("v").gt(param("x")))));
        check(EVERYTHING, |f| PlanBuilder::scan(scan(f).index("g_desc_v").ranges(ranges())));
        check(EVERYTHING, |f| {
            let filter = col("v").gt(param("x")).and(col("id").ne(7));
            PlanBuilder::scan(scan(f).index("g").ranges(ranges()).filter(filter))
        });
        check(LIST, |f| PlanBuilder::scan(scan(f).index("g").sorted_by([SortKey::desc("v")])));
    }
}

#[test]
fn virtual_cursor_over_a_product() {
    for window in [1, 5, 10_240] {
        check(LIST, |f| {
            let b = || Scan::table(&f.b);
            let few = b().alias("few").range(KeyRange::all().below(5));
            let sorted = b().filter(col("w").eq(param("x"))).sorted_by(["a_id"]);
            PlanBuilder::product_with_window([a_from_x(f), few, sorted], window)
        });
    }
}

#[test]
fn index_seek_and_key_lookup() {
    let seek = |f: &Fixture| {
        PlanBuilder::index_seek(
            Scan::table(&f.b).index("a_id").range(KeyRange::all().above(param("x"))),
        )
    };
    check(EVERYTHING, seek);
    check(EVERYTHING, |f| seek(f).key_lookup(Lookup::new(&f.b, ["id"], Missing::Fail)));
    check(EVERYTHING, |f| seek(f).key_lookup(Lookup::new(&f.a, ["a_id"], Missing::Null)));
    check(DYNAMIC, |f| seek(f).key_lookup(Lookup::new(&f.a, ["a_id"], Missing::Drop)));
}

#[test]
fn filter_project_and_values() {
    check(DYNAMIC, |f| PlanBuilder::scan(Scan::table(&f.a)).filter(col("v").gt(param("x"))));
    check(EVERYTHING, |f| {
        PlanBuilder::scan(Scan::table(&f.a)).project([col("id"), col("v") + param("x")])
    });
    check(EVERYTHING, |_| {
        PlanBuilder::values(["n", "t"], [[lit(1), lit("one")], [param("x"), lit(Value::Null)]])
    });
}

#[test]
fn nested_loops() {
    for kind in KINDS {
        let matches = |f: &Fixture, outer: &Outer| {
            let range = KeyRange::all().equal(outer.col("a.id"));
            PlanBuilder::scan(
                Scan::table(&f.b).index("a_id").range(range).filter(col("w").gt(param("x"))),
            )
        };
        let outer = |f: &Fixture| PlanBuilder::scan(Scan::table(&f.a));
        check(DYNAMIC, |f| outer(f).nested_loops(kind, |outer| matches(f, outer)));
        let capabilities = if kind.keeps_matches() { "backward" } else { DYNAMIC };
        check(capabilities, |f| outer(f).nested_loops(kind, |outer| matches(f, outer).sort(["w"])));
        // Two levels, the inner of which uses the rows of both.
        check(DYNAMIC, |f| {
            outer(f).nested_loops(kind, |first| {
                matches(f, first).nested_loops(JoinKind::Left, |second| {
                    let close = col("g").eq(first.col("g")).and(col("v").gt(second.col("w")));
                    PlanBuilder::scan(Scan::table(&f.a).alias("other").filter(close))
                })
            })
        });
    }
}

#[test]
fn hash_join() {
    for kind in KINDS {
        let keys = || Matching::equal("a.id", "a_id").and(col("v").ne("w"));
        let scan = PlanBuilder::scan;
        check(FORWARD, |f| scan(a_from_x(f)).hash_join(kind, scan(Scan::table(&f.b)), keys()));
        check(FORWARD, |f| {
            let build = scan(Scan::table(&f.b).filter(col("w").gt(param("x"))));
            scan(Scan::table(&f.a)).hash_join(kind, build, keys())
        });
    }
}

#[test]
fn spool_sort_limit_and_count() {
    let input = |f: &Fixture| PlanBuilder::scan(a_from_x(f));
    let slices =
        [Slice::first(param("x")).after(3), Slice::all().after(param("x")), Slice::first(0)];
    check(LIST, |f| input(f).spool());
    check(LIST, |f| input(f).count());
    check(LIST, |f| input(f).sort([SortKey::desc("g"), SortKey::asc(col("v") % 3)]));
    for slice in slices {
        check(LIST, |f| input(f).top_n(["v"], slice.clone()));
        check(LIST, |f| {
            PlanBuilder::scan(Scan::table(&f.a).filter(col("v").gt(1))).limit(slice.clone())
        });
        check(FORWARD, |f| input(f).filter(col("v").gt(1)).limit(slice.clone()));
    }
}

#[test]
fn aggregates() {
    let aggregates = || {
        use AggregateFunction::*;
        let plain = [Count, Sum, Avg, Min, Max].map(|function| Aggregate::new(function, "v"));
        plain.into_iter().chain([Aggregate::count_rows(), Aggregate::new(Sum, "v").distinct()])
    };
    check(FORWARD, |f| PlanBuilder::scan(a_from_x(f)).aggregate(aggregates()));
    check(FORWARD, |f| {
        PlanBuilder::scan(a_from_x(f).index("g")).stream_aggregate(["g"], aggregates())
    });
    check(LIST, |f| PlanBuilder::scan(a_from_x(f)).hash_aggregate(["g"], aggregates()));
    check(LIST, |f| PlanBuilder::scan(a_from_x(f)).hash_aggregate(["v"], []));
}

fn a_by_g(f: &Fixture) -> PlanBuilder {
    PlanBuilder::scan(Scan::table(&f.a).index("g"))
}

#[test]
fn merge_join() {
    for kind in KINDS {
        check(FORWARD, |f| {
            let b = PlanBuilder::scan(Scan::table(&f.b).index("a_id"));
            a_by_g(f).merge_join(kind, b, Matching::equal("g", "a_id").and(col("w").ne(param("x"))))
        });
    }
}

#[test]
fn window_and_numbering() {
    let call = WindowCall::new;
    let total = || call(WindowFunction::Aggregate(AggregateFunction::Count));
    check(EVERYTHING, |f| a_by_g(f).window([], [], [call(WindowFunction::RowNumber), total()]));
    check(FORWARD, |f| {
        a_by_g(f).filter(col("v").ne(param("x"))).window([], [], [call(WindowFunction::RowNumber)])
    });
    check(FORWARD, |f| {
        let near = Frame::new(
            FrameUnit::Rows,
            FrameBound::Preceding(Scalar::literal(1)),
            FrameBound::Following(Scalar::literal(1)),
        );
        let sum = call(WindowFunction::Aggregate(AggregateFunction::Sum))
            .argument(col("v") + param("x"))
            .frame(near);
        a_by_g(f).window(
            [SortKey::asc("g")],
            [SortKey::asc("id")],
            [sum, call(WindowFunction::CumeDist), total()],
        )
    });
}

#[test]
fn within_and_reverse() {
    use std::ops::Bound::{Excluded, Included, Unbounded};
    for (lower, upper) in [
        (Included(param("x")), Unbounded),
        (Unbounded, Excluded(param("x"))),
        (Excluded(lit(0)), Included(param("x"))),
        (Unbounded, Unbounded),
    ] {
        let within = |plan: PlanBuilder| plan.within(lower.clone(), upper.clone());
        check(EVERYTHING, |f| within(a_by_g(f)));
        check(EVERYTHING, |f| within(a_by_g(f).reversed()));
        check(DYNAMIC, |f| within(a_by_g(f).filter(col("v").ne(1))).reversed());
        check(FORWARD, |f| within(a_by_g(f).stream_aggregate(["g"], [Aggregate::count_rows()])));
    }
}

#[test]
fn series_and_recursion() {
    check(EVERYTHING, |_| PlanBuilder::series(param("x"), -7, -3));
    for repeats in [Repeats::Keep, Repeats::Drop] {
        check(FORWARD, |f| {
            let first = PlanBuilder::scan(a_from_x(f)).project(["v"]);
            first.recursive(repeats, |rows| rows.filter(col("v").gt(0)).project([col("v") / 2]))
        });
    }
}
