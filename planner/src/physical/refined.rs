//! The optimizer's result: a tree with one node for each operator that will run.

use std::ops::Bound;
use std::rc::Rc;

use scrollql_engine::storage::Index;
use scrollql_engine::{Capabilities, Comparison, Estimate, Fields, Parameter, Plan, Scalar};
use scrollql_operators::{Combination, JoinKind, Missing, Patience, RecursionOptions, SpoolMode};

use super::{DirectAccess, TableRef, TableScan};
use crate::logical::{
    Aggregate, AggregateCall, ColumnId, ColumnSet, Computed, OrderKey, Slice, Top, WindowCall,
};

/// A whole query.
pub(crate) struct RefinedQuery<'q> {
    pub(crate) rows: Refined<'q>,
    /// The names of the result's columns.
    pub(crate) fields: Fields,
    /// Those of the whole statement, of which this query may use only some. Each may use those before it.
    pub(crate) init_plans: Vec<RefinedInitPlan<'q>>,
}

pub(crate) struct RefinedInitPlan<'q> {
    pub(crate) parameter: Parameter,
    pub(crate) value: Refined<'q>,
}

#[derive(Clone)]
pub(crate) struct Refined<'q> {
    pub(crate) operator: Rc<Operator<'q>>,
    /// The id of each column of the result. Ids past those of the statement stand for intermediate values.
    pub(crate) layout: Vec<ColumnId>,
    pub(crate) rows: f64,
    /// `None` leaves the operator to work out its cost from that of its inputs.
    pub(crate) estimate: Option<Estimate>,
    pub(crate) promise: Option<Promise>,
}

/// The capabilities that the optimizer has counted on, for a debug build to compare with the operators' own.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Promise {
    Exactly(Capabilities),
    /// A window whose calls nobody reads is left out, and so may the limits that it sets.
    AtLeast(Capabilities),
}

/// An expression may use the columns of the operator's inputs, and those of the outer rows of any nested
/// loops around it. None has a subquery in it. A scan delivers those of the layout's columns that are its
/// table's.
pub(crate) enum Operator<'q> {
    VirtualCursor(Vec<PlannedScan<'q>>),
    DirectAccess(DirectAccess<'q>),
    IndexSeek(TableScan<'q>),
    Bitmap {
        combination: Combination,
        seeks: Vec<TableScan<'q>>,
    },
    MergedScan {
        index: &'q str,
        kind: JoinKind,
        scans: Box<[TableScan<'q>]>,
    },
    Values(Vec<Vec<Scalar>>),
    Series {
        first: Scalar,
        limit: Scalar,
        step: Scalar,
    },
    Custom(&'q Plan),
    /// The rows that the nearest exchange, batched loops or keyset cursor gives to its inner plan.
    PipelineInput,
    /// The rows that the nearest recursion gives to its step.
    WorkingTable,

    /// `needed` is what an operator must keep of its capabilities, if a user's rule puts it in this one's place.
    /// A step that the statement did not ask for has `None`, and is shown to no rule.
    Filter {
        input: Refined<'q>,
        terms: Vec<Scalar>,
        needed: Option<Capabilities>,
    },
    /// Shows a scan's filter to the user's rules, as a step of its own. `otherwise` is for when none takes it.
    ScanFilter {
        scan: PlannedScan<'q>,
        otherwise: Refined<'q>,
        needed: Capabilities,
    },
    /// Needs no operator if the values are just the input's columns.
    Project {
        input: Refined<'q>,
        values: Vec<Scalar>,
    },
    /// The input's columns, under the names of the layout's. It needs no operator.
    Rename(Refined<'q>),
    /// Declares an order that the optimizer sees, through equalities and keys, and operators do not.
    KnownOrder {
        input: Refined<'q>,
        keys: Vec<OrderKey>,
    },

    KeyLookup {
        input: Refined<'q>,
        table: TableRef<'q>,
        key: Vec<Scalar>,
        missing: Missing,
    },
    NestedLoops {
        outer: Refined<'q>,
        inner: Refined<'q>,
        kind: JoinKind,
    },
    MergeLoops {
        outer: Refined<'q>,
        inner: Refined<'q>,
        keys: Vec<OrderKey>,
    },
    BlockNestedLoops {
        outer: Refined<'q>,
        inner: Refined<'q>,
        kind: JoinKind,
        terms: Vec<Scalar>,
    },
    BatchedLoops {
        outer: Refined<'q>,
        inner: Refined<'q>,
        batches: Batches,
    },
    EquiJoin(EquiJoin<'q>),

    /// Adds the one column of `inner`, which knows the outer row only by the ids of `arguments`. It is run
    /// only if all of `guard` is true.
    Subquery {
        outer: Refined<'q>,
        inner: Refined<'q>,
        arguments: Vec<Computed>,
        guard: Vec<Scalar>,
    },
    /// One row that says true, if the input has any.
    Exists(Refined<'q>),
    Any {
        input: Refined<'q>,
        needle: Scalar,
        comparison: Comparison,
    },
    Recursion {
        anchor: Refined<'q>,
        step: Refined<'q>,
        options: RecursionOptions,
    },

    Cache(Refined<'q>),
    Spool {
        input: Refined<'q>,
        mode: SpoolMode,
    },
    /// A spool that sorts by `keys` as far as a window of so many rows allows.
    SortInRuns {
        input: Refined<'q>,
        keys: Vec<Scalar>,
        window: usize,
    },
    Prefetch {
        input: Refined<'q>,
        table: TableRef<'q>,
        index: &'q Index,
        key: Vec<Scalar>,
    },
    /// Runs `pipeline` over ranges of a scan of `columns`.
    Exchange {
        scan: PlannedScan<'q>,
        columns: Vec<ColumnId>,
        threads: usize,
        pipeline: Refined<'q>,
    },

    Sort {
        input: Refined<'q>,
        keys: Vec<OrderKey>,
        slice: Option<Slice>,
        needed: Capabilities,
    },
    SortTies {
        input: Refined<'q>,
        given: Vec<OrderKey>,
        rest: Vec<OrderKey>,
    },
    ReverseTies {
        input: Refined<'q>,
        given: Vec<OrderKey>,
    },
    Concat(Vec<Refined<'q>>),
    Merge {
        inputs: Vec<Refined<'q>>,
        keys: Vec<OrderKey>,
    },

    StartAt {
        input: Refined<'q>,
        keys: Vec<OrderKey>,
        values: Vec<Scalar>,
        method: StartMethod,
    },
    Within {
        input: Refined<'q>,
        lower: Bound<Scalar>,
        upper: Bound<Scalar>,
    },
    Reverse(Refined<'q>),
    Limit {
        input: Refined<'q>,
        slice: Slice,
    },
    Switch {
        first: Refined<'q>,
        second: Refined<'q>,
        patience: Patience,
    },

    FirstOfGroups {
        input: Refined<'q>,
        partition: Vec<OrderKey>,
        order: Vec<OrderKey>,
        top: Top,
    },

    CountBefore {
        input: Refined<'q>,
        keys: Vec<OrderKey>,
        values: Vec<Scalar>,
        is_sorted: bool,
    },
    Count(Refined<'q>),
    Aggregate {
        input: Refined<'q>,
        keys: Vec<Scalar>,
        calls: Vec<AggregateCall>,
        method: GroupMethod,
        phase: Phase,
    },
    /// Finishes the partial aggregate at the top of an exchange's pipeline.
    CombineGroups {
        exchange: Refined<'q>,
        aggregates: Vec<Aggregate>,
        method: GroupMethod,
    },
    Window {
        input: Refined<'q>,
        partition: Vec<OrderKey>,
        order: Vec<OrderKey>,
        calls: Vec<WindowCall>,
    },
}

#[derive(Clone)]
pub(crate) struct PlannedScan<'q> {
    pub(crate) scan: TableScan<'q>,
    pub(crate) reads_ahead: bool,
}

pub(crate) struct Batches {
    pub(crate) keys: Vec<Scalar>,
    pub(crate) most_rows: usize,
    /// The kind of join by which the results are matched to the outer rows. With `None`, those rows are
    /// carried through the inner plan instead.
    pub(crate) retained: Option<JoinKind>,
}

pub(crate) struct EquiJoin<'q> {
    pub(crate) method: JoinMethod,
    pub(crate) kind: JoinKind,
    pub(crate) probe: Refined<'q>,
    pub(crate) build: Refined<'q>,
    /// The probe's side and then the build's.
    pub(crate) keys: Vec<[Scalar; 2]>,
    pub(crate) terms: Vec<Scalar>,
    /// As for [`Operator::Filter`].
    pub(crate) needed: Option<Capabilities>,
}

#[derive(Clone, Copy)]
pub(crate) enum JoinMethod {
    Hash,
    Merge,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum GroupMethod {
    Hash,
    Stream,
    Skip,
}

/// Whether an aggregate gives results, or states that another will combine.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Phase {
    Whole,
    Partial,
}

/// How the rows before a start are passed.
#[derive(Clone, Copy)]
pub(crate) enum StartMethod {
    Seek,
    Skip,
    Filter,
}

impl<'q> Operator<'q> {
    pub(crate) fn giving(self, layout: Vec<ColumnId>, rows: f64) -> Refined<'q> {
        Refined { operator: Rc::new(self), layout, rows, estimate: None, promise: None }
    }
}

impl<'q> Refined<'q> {
    pub(crate) fn costing(self, estimate: Estimate) -> Self {
        Self { rows: estimate.rows, estimate: Some(estimate), ..self }
    }

    /// Adds an operator that leaves the columns, and about the number of rows, as they are.
    pub(crate) fn then(self, operator: impl FnOnce(Self) -> Operator<'q>) -> Self {
        let layout = self.layout.clone();
        let rows = self.rows;
        operator(self).giving(layout, rows)
    }

    /// Adds an operator that gives each row other columns.
    pub(crate) fn mapped(
        self,
        layout: Vec<ColumnId>,
        operator: impl FnOnce(Self) -> Operator<'q>,
    ) -> Self {
        Self { layout, ..self.then(operator) }
    }

    pub(crate) fn spooled(self, mode: SpoolMode) -> Self {
        self.then(|input| Operator::Spool { input, mode })
    }

    pub(crate) fn known_to_be_sorted(self, keys: &[OrderKey]) -> Self {
        self.then(|input| Operator::KnownOrder { input, keys: keys.to_vec() })
    }

    /// The most sets of values that some of its columns can have: the rows of the smallest input that has them all.
    pub(crate) fn most_values_of(&self, columns: &[ColumnId]) -> f64 {
        let mut fewest = self.rows;
        let mut plan = self;
        while let Operator::Filter { input, .. }
        | Operator::Project { input, .. }
        | Operator::KeyLookup { input, .. }
        | Operator::NestedLoops { outer: input, .. }
        | Operator::BatchedLoops { outer: input, .. }
        | Operator::EquiJoin(EquiJoin { probe: input, .. }) = &*plan.operator
            && columns.iter().all(|id| input.layout.contains(id))
        {
            fewest = fewest.min(input.rows);
            plan = input;
        }
        fewest
    }

    /// Those of some columns that the plan has.
    pub(crate) fn columns_among(&self, columns: &ColumnSet) -> Vec<ColumnId> {
        columns.iter().copied().filter(|id| self.layout.contains(id)).collect()
    }
}

impl Promise {
    pub(crate) fn is_kept_by(self, built: Capabilities) -> bool {
        match self {
            Self::Exactly(promised) => built == promised,
            Self::AtLeast(promised) => built.contains(promised),
        }
    }
}
