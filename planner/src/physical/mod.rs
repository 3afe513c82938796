//! A chosen way to compute a query, still in terms of column ids.
//!
//! These nodes are cheap to make and share, so the optimizer can try many. Only the winner is
//! built into operators.

mod ranges;

use std::borrow::Cow;
use std::ops::Bound;
use std::rc::Rc;

pub(crate) use ranges::{Ranges, bound_value};
use scrollql_engine::{Capabilities, Direction, Estimate, Plan, Scalar, SortOrder};
use scrollql_operators::{Combination, JoinKind, Missing, Patience};

use crate::logical::{
    Aggregate, ColumnId, ColumnSet, Computed, Grouping, OrderKey, Recursion, Slice, Source,
    StoredTable, Window,
};

#[derive(Clone)]
pub(crate) struct Node<'q> {
    pub(crate) operation: Rc<Operation<'q>>,
    pub(crate) estimate: Estimate,
    pub(crate) is_positional: bool,
    pub(crate) is_dynamic: bool,
}

pub(crate) enum Operation<'q> {
    /// A virtual cursor. The first factor varies fastest.
    Cursor(Vec<TableScan<'q>>),
    Weighted(Weighted<'q>),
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
    Loops {
        outer: Node<'q>,
        inner: Node<'q>,
        kind: JoinKind,
    },
    /// A merge join if `merged_by` has an order for each key, and otherwise a hash join.
    Equal {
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
pub(crate) struct Weighted<'q> {
    /// The root first, and each parent before its children.
    pub(crate) members: Vec<WeightedMember<'q>>,
    pub(crate) conditions: Vec<Scalar>,
    /// Whether the members have no keys, and the weights answer the conditions.
    pub(crate) is_chain: bool,
    pub(crate) order: Vec<OrderKey>,
    /// If given, the rows are the groups.
    pub(crate) grouping: Option<&'q Grouping>,
    /// Whether no part of the order or the conditions has to go through rows.
    pub(crate) is_virtual: bool,
}

pub(crate) struct WeightedMember<'q> {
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
}

impl<'q> Operation<'q> {
    pub(crate) fn costing(self, estimate: Estimate) -> Node<'q> {
        let is_positional = match &self {
            Self::Cursor(_)
            | Self::Weighted(_)
            | Self::Bitmap { .. }
            | Self::Values { .. }
            | Self::Spool(_)
            | Self::Sort { .. }
            | Self::Series { .. }
            | Self::Count { .. } => true,
            Self::Custom { plan, .. } => plan.capabilities().contains(Capabilities::POSITIONAL),
            Self::Recursion { .. } | Self::Working(_) => false,
            Self::Window { input, window, .. } => input.is_positional && window.is_numbering(),
            Self::Within { input, .. } | Self::Reverse(input) => input.is_positional,
            Self::Seek(_) | Self::Filter { .. } | Self::Loops { .. } | Self::Equal { .. } => false,
            Self::Project { input, .. } | Self::Limit { input, .. } => input.is_positional,
            Self::Lookup { input, missing, .. } => input.is_positional && *missing != Missing::Drop,
            Self::Group { sorted_by, .. } => sorted_by.is_none(),
            Self::Merged { .. } | Self::SortTies { .. } | Self::StartAt { .. } => false,
            Self::Union { inputs, keys } => {
                keys.is_empty() && inputs.iter().all(|input| input.is_positional)
            }
            Self::Switch { first, second, .. } => first.is_positional && second.is_positional,
        };
        let is_dynamic = match &self {
            Self::Cursor(factors) => matches!(&factors[..], [only] if only.sort.is_empty()),
            Self::Seek(_) | Self::Values { .. } | Self::Series { .. } | Self::SortTies { .. } => {
                true
            }
            Self::Custom { plan, .. } => plan.capabilities().contains(Capabilities::DYNAMIC),
            Self::Window { input, .. } => {
                is_positional && input.is_dynamic && input.estimate.per_skip == 0.0
            }
            Self::Within { input, .. } | Self::Reverse(input) => input.is_dynamic,
            Self::Filter { input, .. }
            | Self::Project { input, .. }
            | Self::Lookup { input, .. } => input.is_dynamic,
            Self::Loops { outer, inner, kind } => {
                outer.is_dynamic && (inner.is_dynamic || !kind.keeps_matches())
            }
            Self::Union { inputs, .. } => inputs.iter().all(|input| input.is_dynamic),
            _ => false,
        };
        Node { operation: Rc::new(self), estimate, is_positional, is_dynamic }
    }

    pub(crate) fn inputs(&self) -> Vec<&Node<'q>> {
        match self {
            Self::Cursor(_)
            | Self::Weighted(_)
            | Self::Seek(_)
            | Self::Values { .. }
            | Self::Bitmap { .. }
            | Self::Series { .. }
            | Self::Custom { .. }
            | Self::Working(_)
            | Self::Merged { .. } => vec![],
            Self::Recursion { parts, .. } => parts.iter().collect(),
            Self::Union { inputs, .. } => inputs.iter().collect(),
            Self::Loops { outer: first, inner: second, .. }
            | Self::Switch { first, second, .. }
            | Self::Equal { probe: first, build: second, .. } => {
                vec![first, second]
            }
            Self::Spool(input)
            | Self::Reverse(input)
            | Self::Window { input, .. }
            | Self::Within { input, .. }
            | Self::Filter { input, .. }
            | Self::Project { input, .. }
            | Self::Lookup { input, .. }
            | Self::Sort { input, .. }
            | Self::SortTies { input, .. }
            | Self::StartAt { input, .. }
            | Self::Limit { input, .. }
            | Self::Count { input, .. }
            | Self::Group { input, .. } => vec![input],
        }
    }

    /// The columns that this operation's own expressions mention.
    pub(crate) fn mentions(&self) -> ColumnSet {
        fn of_scan<'s>(scan: &'s TableScan) -> impl Iterator<Item = &'s Scalar> {
            scan.ranges.values().chain(&scan.filter).chain(scan.sort.iter().map(|key| &key.value))
        }
        fn of_groups<'s>(
            keys: &'s [Computed],
            aggregates: &'s [Aggregate],
        ) -> impl Iterator<Item = &'s Scalar> {
            keys.iter()
                .map(|key| &key.value)
                .chain(aggregates.iter().flat_map(|own| own.call.expressions()))
        }
        let expressions: Vec<&Scalar> = match self {
            Self::Cursor(scans) | Self::Bitmap { scans, .. } => {
                scans.iter().flat_map(of_scan).collect()
            }
            Self::Merged { scans, .. } => scans.iter().flat_map(of_scan).collect(),
            Self::Seek(scan) => of_scan(scan).collect(),
            Self::Weighted(Weighted { members, conditions, order, grouping, .. }) => {
                let members = members
                    .iter()
                    .flat_map(|own| of_scan(&own.scan).chain(own.keys.iter().flatten()));
                let groups = grouping.iter().flat_map(|own| of_groups(&own.keys, &own.aggregates));
                members
                    .chain(conditions)
                    .chain(order.iter().map(|key| &key.value))
                    .chain(groups)
                    .collect()
            }
            Self::Values { rows, .. } => rows.iter().flatten().collect(),
            Self::Series { arguments, .. } => arguments.iter().collect(),
            Self::Window { source, window, .. } => {
                let keys = window.partition.iter().chain(&window.order).map(|key| &key.value);
                let values = keys.chain(window.calls.iter().flat_map(|call| &call.arguments));
                return values
                    .flat_map(Scalar::columns)
                    .chain(source.identity.iter().map(|key| key.column))
                    .collect();
            }
            Self::Within { order, bounds, .. } => order
                .iter()
                .map(|key| &key.value)
                .chain(bounds.iter().filter_map(bound_value))
                .collect(),
            Self::Filter { terms, .. } | Self::Lookup { key: terms, .. } => terms.iter().collect(),
            Self::Project { columns, .. } => columns.iter().map(|column| &column.value).collect(),
            Self::Equal { keys, terms, .. } => keys.iter().flatten().chain(terms).collect(),
            Self::Sort { keys, .. } | Self::StartAt { keys, .. } | Self::Union { keys, .. } => {
                keys.iter().map(|key| &key.value).collect()
            }
            Self::SortTies { given, rest, .. } => {
                given.iter().chain(rest).map(|key| &key.value).collect()
            }
            Self::Group { keys, aggregates, .. } => of_groups(keys, aggregates).collect(),
            Self::Loops { .. }
            | Self::Custom { .. }
            | Self::Recursion { .. }
            | Self::Working(_)
            | Self::Reverse(_)
            | Self::Spool(_)
            | Self::Limit { .. }
            | Self::Count { .. }
            | Self::Switch { .. } => vec![],
        };
        expressions.into_iter().flat_map(Scalar::columns).collect()
    }
}

impl TableScan<'_> {
    /// Whether the index lacks one of those columns that are the table's.
    pub(crate) fn lacks_any(&self, mut columns: impl Iterator<Item = ColumnId>) -> bool {
        let index = &self.table.stored.table.indexes()[self.index];
        columns.any(|id| {
            self.table.ids().contains(&id) && index.field_of(id - self.table.first).is_none()
        })
    }

    /// Whether the index goes on with just these columns, after those that the ranges fix.
    pub(crate) fn can_seek(&self, keys: &[&Scalar]) -> bool {
        let fixed = self.ranges.leading.iter().take_while(|values| values.len() == 1).count();
        let next = self.table.stored.table.indexes()[self.index]
            .searchable()
            .get(fixed..fixed + keys.len());
        next.is_some_and(|next| {
            next.iter().all(|own| {
                keys.iter().any(|key| key.as_column() == Some(self.table.first + own.column))
            })
        })
    }

    fn sequence(&self) -> impl Iterator<Item = OrderKey> {
        let table = &self.table.stored.table;
        let from_index = table.indexes()[self.index].order().iter().map(|key| OrderKey {
            value: Scalar::column(
                self.table.first + key.column,
                table.all_columns()[key.column].data_type(),
            ),
            order: if self.direction == Direction::Forward {
                key.order
            } else {
                key.order.reversed()
            },
        });
        self.sort.iter().cloned().chain(from_index)
    }
}

impl Node<'_> {
    /// The order in which the node gives its rows, down to the last tie, if that follows from the
    /// indexes that it reads.
    pub(crate) fn sequence(&self) -> Option<Vec<OrderKey>> {
        match &*self.operation {
            Operation::Cursor(factors) => {
                Some(factors.iter().rev().flat_map(TableScan::sequence).collect())
            }
            Operation::Seek(scan) => Some(scan.sequence().collect()),
            Operation::Filter { input, .. }
            | Operation::Lookup { input, .. }
            | Operation::Spool(input) => input.sequence(),
            Operation::Loops { outer, inner, kind }
            | Operation::Equal { probe: outer, build: inner, kind, .. } => {
                let matches = if kind.keeps_matches() { inner.sequence()? } else { Vec::new() };
                Some([outer.sequence()?, matches].concat())
            }
            Operation::SortTies { input, given, rest } => {
                Some([&given[..], rest, &input.sequence()?].concat())
            }
            _ => None,
        }
    }

    /// Whether the rows come in the order of the first of some values.
    pub(crate) fn leads_with(&self, key: &[Scalar]) -> bool {
        self.sequence().is_some_and(|keys| keys.first().map(|first| &first.value) == key.first())
    }

    /// Adds the columns that any operation at or below this node mentions.
    pub(crate) fn collect_mentions(&self, mentions: &mut ColumnSet) {
        mentions.extend(self.operation.mentions());
        self.operation.inputs().into_iter().for_each(|input| input.collect_mentions(mentions));
    }
}
