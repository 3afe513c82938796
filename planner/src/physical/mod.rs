//! Ways to compute a query, still in terms of column ids.
//!
//! A [`Node`] says which indexes, join order and methods to use. Nodes are cheap to make and share, so
//! the optimizer can try many. The winner becomes a [`Refined`] plan, which names every operator and
//! leaves nothing to choose.

mod batched;
mod properties;
mod ranges;
mod refined;

use std::borrow::Cow;
use std::ops::Bound;
use std::rc::Rc;

pub(crate) use ranges::{Ranges, bound_value};
pub(crate) use refined::*;
use scrollql_engine::storage::Index;
use scrollql_engine::{Capabilities, Direction, Estimate, Plan, Scalar, SortOrder};
use scrollql_operators::{Combination, JoinKind, Missing, Patience};

use crate::logical::{
    Aggregate, ColumnId, Computed, Grouping, OrderKey, Recursion, Slice, Source, StoredTable,
    Window,
};

#[derive(Clone)]
pub(crate) struct Node<'q> {
    pub(crate) operation: Rc<Operation<'q>>,
    pub(crate) estimate: Estimate,
    pub(crate) capabilities: Capabilities,
    /// The total cost if it is read by batches, where it makes its own.
    pub(crate) batched_cost: Option<f64>,
}

pub(crate) enum Operation<'q> {
    /// The first factor varies fastest.
    VirtualCursor(Vec<TableScan<'q>>),
    DirectAccess(DirectAccess<'q>),
    /// An index seek, and a key lookup if the index lacks a column.
    Seek(TableScan<'q>),
    /// The primary keys that some index ranges of one table have.
    Bitmap {
        combination: Combination,
        scans: Vec<TableScan<'q>>,
    },
    /// A master and its details, from a merged index. The scans' own indexes mean nothing.
    Merged {
        index: &'q str,
        kind: JoinKind,
        scans: Box<[TableScan<'q>]>,
    },
    /// The distinct ones among some rows of values, under the ids of the columns that they are values for.
    Points {
        columns: Vec<ColumnId>,
        rows: Vec<Vec<Scalar>>,
    },
    /// One row of no columns.
    OneRow,
    Values {
        source: &'q Source,
        rows: &'q [Vec<Scalar>],
    },
    Series {
        source: &'q Source,
        arguments: &'q [Scalar; 3],
    },
    Custom {
        source: &'q Source,
        plan: &'q Plan,
    },
    /// The anchor and the step, each with the source's visible columns.
    Recursion {
        source: &'q Source,
        recursion: &'q Recursion,
        parts: [Node<'q>; 2],
    },
    Working(&'q Source),
    /// The input is in the order of the source's identity.
    Window {
        input: Node<'q>,
        source: &'q Source,
        window: &'q Window,
    },
    /// The rows in which the first key of the input's order lies between a lower and an upper bound.
    Within {
        input: Node<'q>,
        order: Vec<OrderKey>,
        bounds: [Bound<Scalar>; 2],
    },
    Reverse(Node<'q>),
    Filter {
        input: Node<'q>,
        terms: Vec<Scalar>,
    },
    Project {
        input: Node<'q>,
        columns: Vec<Computed>,
    },
    Lookup {
        input: Node<'q>,
        table: TableRef<'q>,
        key: Vec<Scalar>,
        missing: Missing,
    },
    /// `inner` may refer to the columns of `outer`.
    NestedLoops {
        outer: Node<'q>,
        inner: Node<'q>,
        kind: JoinKind,
    },
    /// Inner nested loops over a few outer rows, whose matches are merged by `keys`.
    MergeLoops {
        outer: Node<'q>,
        inner: Node<'q>,
        keys: Vec<OrderKey>,
    },
    /// A merge join if `merged_by` has an order for each key, and otherwise a hash join.
    EquiJoin {
        probe: Node<'q>,
        build: Node<'q>,
        kind: JoinKind,
        keys: Vec<[Scalar; 2]>,
        terms: Vec<Scalar>,
        merged_by: Vec<SortOrder>,
    },
    Spool(Node<'q>),
    Sort {
        input: Node<'q>,
        keys: Vec<OrderKey>,
        slice: Option<Slice>,
    },
    SortTies {
        input: Node<'q>,
        given: Vec<OrderKey>,
        rest: Vec<OrderKey>,
    },
    ReverseTies {
        input: Node<'q>,
        given: Vec<OrderKey>,
    },
    /// How many rows sort before `values`.
    CountBefore {
        input: Node<'q>,
        keys: Vec<OrderKey>,
        values: Vec<Scalar>,
        is_sorted: bool,
    },
    /// Groups of a positional input, each found by a search.
    SkipScan {
        input: Node<'q>,
        grouping: &'q Grouping,
        sorted_by: Vec<OrderKey>,
    },
    /// Leaves out the rows that sort before `values`.
    StartAt {
        input: Node<'q>,
        keys: Vec<OrderKey>,
        values: Vec<Scalar>,
        is_sorted: bool,
    },
    /// A merge by the keys, or with none a concatenation. The inputs have the same columns.
    Union {
        inputs: Vec<Node<'q>>,
        keys: Vec<OrderKey>,
    },
    /// The two give the same rows in the same order.
    Switch {
        first: Node<'q>,
        second: Node<'q>,
        patience: Patience,
    },
    Limit {
        input: Node<'q>,
        slice: Slice,
    },
    Count {
        input: Node<'q>,
        column: ColumnId,
    },
    /// `sorted_by` is the order of a stream aggregate's input, and `None` for a hash aggregate.
    Group {
        input: Node<'q>,
        keys: Cow<'q, [Computed]>,
        aggregates: &'q [Aggregate],
        sorted_by: Option<Vec<OrderKey>>,
    },
}

/// A virtual cursor over a join or a condition.
#[derive(Clone)]
pub(crate) struct DirectAccess<'q> {
    /// The root first, and each parent before its children.
    pub(crate) relations: Vec<JoinedRelation<'q>>,
    pub(crate) conditions: Vec<Scalar>,
    /// Whether the relations have no keys, and the weights answer the conditions.
    pub(crate) is_chain: bool,
    pub(crate) order: Vec<OrderKey>,
    /// If given, the rows are the groups.
    pub(crate) grouping: Option<&'q Grouping>,
    /// Whether no part of the order or the conditions has to go through rows.
    pub(crate) is_virtual: bool,
    /// Whether a condition across tables must be tested on every combination of their rows.
    pub(crate) tests_combinations: bool,
}

#[derive(Clone)]
pub(crate) struct JoinedRelation<'q> {
    pub(crate) scan: TableScan<'q>,
    pub(crate) kind: JoinKind,
    /// The parent's side and then its own.
    pub(crate) keys: Vec<[Scalar; 2]>,
}

#[derive(Clone, Copy)]
pub(crate) struct TableRef<'q> {
    pub(crate) stored: &'q StoredTable,
    /// The id of the table's first column.
    pub(crate) first: ColumnId,
}

#[derive(Clone)]
pub(crate) struct TableScan<'q> {
    pub(crate) table: TableRef<'q>,
    /// A position among the table's indexes.
    pub(crate) index: usize,
    pub(crate) ranges: Ranges,
    pub(crate) direction: Direction,
    pub(crate) filter: Vec<Scalar>,
    pub(crate) sort: Vec<OrderKey>,
}

impl TableRef<'_> {
    pub(crate) fn ids(self) -> std::ops::Range<ColumnId> {
        self.first..self.first + self.stored.table.all_columns().len()
    }

    pub(crate) fn primary_key(self) -> Vec<ColumnId> {
        let key = self.stored.table.primary_index().key();
        key.iter().map(|key| self.first + key.column).collect()
    }
}

impl<'q> TableScan<'q> {
    pub(crate) fn index(&self) -> &'q Index {
        &self.table.stored.table.indexes()[self.index]
    }
}
