//! The steps that run one plan for the rows of another, and those that make that cheaper.

use std::sync::Arc;

use scrollql_engine::storage::Table;
use scrollql_engine::{Comparison, Expr, Parameter, Plan};

use super::{PlanBuilder, all};
use crate::any::Any;
use crate::batch::{BatchedLoops, block_nested_loops};
use crate::cache::Cache;
use crate::exchange::Exchange;
use crate::nested_loops::NestedLoops;
use crate::prefetch::Prefetch;
use crate::recursion::Recursion;
use crate::spool::Spool;
use crate::subquery::{Subquery, WithValue};
use crate::{Batching, JoinKind, Outer, RecursionOptions, Scan, SpoolMode};

impl PlanBuilder {
    /// Runs an inner plan for each row. `inner` makes that plan, and may refer to the outer row
    /// through [`Outer::col`]; the join condition is whatever filters or ranges do so.
    pub fn nested_loops(self, kind: JoinKind, inner: impl FnOnce(&Outer) -> Self) -> Self {
        self.step("nested_loops", |input| NestedLoops::new(input, kind, |outer| inner(outer).0))
    }

    /// Joins to `inner` on any condition, reading it once for each batch of these rows and not
    /// for each row. The rows come in the order of plain nested loops.
    pub fn block_nested_loops(
        self,
        kind: JoinKind,
        inner: Self,
        condition: impl Into<Expr>,
    ) -> Self {
        self.step("block_nested_loops", |outer| {
            block_nested_loops(outer, kind, inner.0?, &condition.into())
        })
    }

    /// Runs an inner plan for each batch of rows. `inner` is given the batch as a leaf spool, which
    /// it may sort, group, hash, look up or take apart with nested loops.
    pub fn batched_loops(self, batching: Batching, inner: impl FnOnce(Self) -> Self) -> Self {
        self.step("batched_loops", |outer| {
            BatchedLoops::new(outer, &batching, |batch| inner(batch.into()).0)
        })
    }

    /// These rows, then what a step makes of them, then what it makes of those, for as long as rows
    /// are read and it makes any. They are numbered from 1 in a last column, `ordinal`. `step` is
    /// given some of them at a time, as a leaf spool, and must give the other columns.
    pub fn recursive(
        self,
        options: impl Into<RecursionOptions>,
        step: impl FnOnce(Self) -> Self,
    ) -> Self {
        self.step("recursive", |anchor| {
            Recursion::new(anchor, options.into(), |rows| step(rows.into()).0)
        })
    }

    /// Adds the columns of an inner plan's only row, or NULLs if it has none. A second row is an
    /// error. The last result serves again while the values that it used stay the same.
    pub fn subquery(self, inner: impl FnOnce(&Outer) -> Self) -> Self {
        self.step("subquery", |input| Subquery::new(input, None, |outer| inner(outer).0))
    }

    /// Like [`subquery`](Self::subquery), but gives NULLs without running it unless a condition is true.
    pub fn subquery_if(
        self,
        condition: impl Into<Expr>,
        inner: impl FnOnce(&Outer) -> Self,
    ) -> Self {
        self.step("subquery_if", |input| {
            Subquery::new(input, Some(&condition.into()), |outer| inner(outer).0)
        })
    }

    /// Runs `value` first, as a subquery of one column, and binds a parameter of this plan to it.
    pub fn with_value(self, parameter: impl Into<Parameter>, value: Self) -> Self {
        self.step("with_value", |input| WithValue::new(input, parameter.into(), value.0?))
    }

    /// One row with one column, `any`: whether `value`, a constant or a parameter, compares so with
    /// any row of this plan of one column. It is NULL where SQL's `ANY` is. What has been read
    /// serves for other values too.
    pub fn any(self, value: impl Into<Expr>, comparison: Comparison) -> Self {
        self.step("any", |input| Any::new(input, &value.into(), comparison))
    }

    /// Keeps this plan's result for each set of values of its parameters, as memory allows. The
    /// cache steps aside while it is not hitting.
    pub fn cached(self) -> Self {
        self.step("cached", |input| Ok(Cache(input)))
    }

    /// Keeps rows as they are first read, which makes any plan backward and positional. As the
    /// inner side of nested loops, it is a cache of the last result.
    pub fn spool(self) -> Self {
        Self(self.0.map(Plan::spooled))
    }

    /// A spool in any mode. Only a lazy or an eager one keeps all its rows.
    pub fn spool_as(self, mode: SpoolMode) -> Self {
        match mode {
            SpoolMode::Lazy => self.spool(),
            mode => self.step("spool_as", |input| Spool::new(input, mode)),
        }
    }

    /// Starts reading, on other threads, the leaf of an index in which each row's key lies. To give
    /// those reads time, put a [batch](SpoolMode::Batch) or a [window](SpoolMode::Window) between
    /// this and the step that fetches.
    pub fn prefetch(
        self,
        table: &Arc<Table>,
        index: &str,
        key: impl IntoIterator<Item: Into<Expr>>,
    ) -> Self {
        self.step("prefetch", |input| Prefetch::new(input, table, index, &all(key)))
    }

    /// Cuts this positional plan into ranges of rows, and runs `pipeline` over each, on up to
    /// `threads` threads as far as the environment allows. The result is that of each range in
    /// turn, however many threads there are.
    pub fn parallel(self, threads: usize, pipeline: impl FnOnce(Self) -> Self) -> Self {
        self.step("parallel", |source| {
            Exchange::new(source, threads, |range| pipeline(range.into()).0)
        })
    }

    /// Like [`parallel`](Self::parallel) over a scan, whose filter the threads share too.
    pub fn parallel_scan(scan: Scan, threads: usize, pipeline: impl FnOnce(Self) -> Self) -> Self {
        Self::node(
            "parallel_scan",
            Exchange::of_scan(scan, threads, |range| pipeline(range.into()).0),
        )
    }
}
