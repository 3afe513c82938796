//! A node's derived properties: what it can do, its order, and the columns that it reads.

use std::rc::Rc;

use scrollql_engine::{Capabilities, Direction, Estimate, Scalar};
use scrollql_operators::Missing;

use super::{DirectAccess, Node, Operation, TableScan, bound_value};
use crate::logical::{Aggregate, ColumnId, ColumnSet, Computed, OrderKey};

impl<'q> Operation<'q> {
    pub(crate) fn costing(self, estimate: Estimate) -> Node<'q> {
        Node {
            capabilities: self.capabilities(),
            batched_cost: self.batched_cost(estimate),
            operation: Rc::new(self),
            estimate,
        }
    }

    /// What the operators that are built for this operation will declare, if it is to be scrolled. A debug
    /// build checks the two against each other for every plan: see [`Promise`](super::Promise).
    fn capabilities(&self) -> Capabilities {
        const NONE: Capabilities = Capabilities::NONE;
        const LIST: Capabilities = Capabilities::LIST;
        const DYNAMIC: Capabilities = Capabilities::DYNAMIC;
        let all = DYNAMIC | LIST;
        let list_if = |is_list: bool| if is_list { LIST } else { NONE };
        let of_inputs =
            || self.inputs().iter().fold(all, |common, input| common & input.capabilities);
        match self {
            Self::VirtualCursor(factors) if matches!(&factors[..], [only] if only.sort.is_empty()) => {
                all
            }
            Self::Seek(scan) if scan.lacks_any(scan.filter.iter().flat_map(Scalar::columns)) => {
                DYNAMIC
            }
            Self::Seek(_) | Self::OneRow | Self::Values { .. } | Self::Series { .. } => all,
            Self::Custom { plan, .. } => plan.capabilities(),
            Self::VirtualCursor(_)
            | Self::DirectAccess(_)
            | Self::Bitmap { .. }
            | Self::Working(_)
            | Self::Spool(_)
            | Self::Sort { .. }
            | Self::Count { .. }
            | Self::CountBefore { .. }
            | Self::ReverseTies { .. }
            | Self::Points { .. }
            | Self::Group { sorted_by: None, .. } => LIST,
            Self::SortTies { input, .. } => DYNAMIC | list_if(input.skips_freely()),
            Self::MergeLoops { inner, .. } => {
                inner.capabilities & (Capabilities::BACKWARD | list_if(inner.skips_freely()))
            }
            Self::Merged { .. }
            | Self::Recursion { .. }
            | Self::EquiJoin { .. }
            | Self::StartAt { .. }
            | Self::SkipScan { .. }
            | Self::Group { .. } => NONE,

            Self::Window { input, window, .. }
                if !input.is_positional() || !window.is_numbering() =>
            {
                NONE
            }
            // After a restore the row's number is found by a search, which must not cost a scan.
            Self::Window { input, .. } if input.estimate.per_skip > 0.0 => of_inputs() & LIST,
            Self::Reverse(input) if !input.capabilities.contains(Capabilities::BACKWARD) => LIST,
            Self::NestedLoops { outer, kind, .. } if !kind.keeps_matches() => {
                outer.capabilities & DYNAMIC
            }
            Self::Filter { .. }
            | Self::NestedLoops { .. }
            | Self::Lookup { missing: Missing::Drop, .. } => of_inputs() & DYNAMIC,
            Self::Union { keys, inputs }
                if !keys.is_empty() && !inputs.iter().all(Node::skips_freely) =>
            {
                of_inputs() & DYNAMIC
            }
            Self::Window { .. }
            | Self::Within { .. }
            | Self::Reverse(_)
            | Self::Project { .. }
            | Self::Lookup { .. }
            | Self::Union { .. } => of_inputs(),
            Self::Limit { input, .. } => list_if(input.is_positional()),
            Self::Switch { .. } => list_if(of_inputs().contains(LIST)),
        }
    }

    pub(crate) fn inputs(&self) -> Vec<&Node<'q>> {
        match self {
            Self::VirtualCursor(_)
            | Self::DirectAccess(_)
            | Self::Seek(_)
            | Self::OneRow
            | Self::Values { .. }
            | Self::Bitmap { .. }
            | Self::Series { .. }
            | Self::Custom { .. }
            | Self::Working(_)
            | Self::Points { .. }
            | Self::Merged { .. } => vec![],
            Self::Recursion { parts, .. } => parts.iter().collect(),
            Self::Union { inputs, .. } => inputs.iter().collect(),
            Self::NestedLoops { outer: first, inner: second, .. }
            | Self::MergeLoops { outer: first, inner: second, .. }
            | Self::Switch { first, second, .. }
            | Self::EquiJoin { probe: first, build: second, .. } => {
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
            | Self::ReverseTies { input, .. }
            | Self::CountBefore { input, .. }
            | Self::SkipScan { input, .. }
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
                .chain(aggregates.iter().flat_map(|aggregate| aggregate.call.expressions()))
        }
        let expressions: Vec<&Scalar> = match self {
            Self::VirtualCursor(scans) | Self::Bitmap { scans, .. } => {
                scans.iter().flat_map(of_scan).collect()
            }
            Self::Merged { scans, .. } => scans.iter().flat_map(of_scan).collect(),
            Self::Seek(scan) => of_scan(scan).collect(),
            Self::DirectAccess(DirectAccess { relations, conditions, order, grouping, .. }) => {
                let relations = relations.iter().flat_map(|relation| {
                    of_scan(&relation.scan).chain(relation.keys.iter().flatten())
                });
                let groups = grouping
                    .iter()
                    .flat_map(|grouping| of_groups(&grouping.keys, &grouping.aggregates));
                relations
                    .chain(conditions)
                    .chain(order.iter().map(|key| &key.value))
                    .chain(groups)
                    .collect()
            }
            Self::Values { rows, .. } => rows.iter().flatten().collect(),
            Self::Points { rows, .. } => rows.iter().flatten().collect(),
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
            Self::EquiJoin { keys, terms, .. } => keys.iter().flatten().chain(terms).collect(),
            Self::CountBefore { keys, values, .. } => {
                keys.iter().map(|key| &key.value).chain(values).collect()
            }
            Self::SkipScan { grouping, .. } => {
                of_groups(&grouping.keys, &grouping.aggregates).collect()
            }
            Self::Sort { keys, .. }
            | Self::StartAt { keys, .. }
            | Self::Union { keys, .. }
            | Self::MergeLoops { keys, .. }
            | Self::ReverseTies { given: keys, .. } => keys.iter().map(|key| &key.value).collect(),
            Self::SortTies { given, rest, .. } => {
                given.iter().chain(rest).map(|key| &key.value).collect()
            }
            Self::Group { keys, aggregates, .. } => of_groups(keys, aggregates).collect(),
            Self::NestedLoops { .. }
            | Self::OneRow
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
            next.iter().all(|column| {
                keys.iter().any(|key| key.as_column() == Some(self.table.first + column.column))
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
    pub(crate) fn is_positional(&self) -> bool {
        self.capabilities.contains(Capabilities::POSITIONAL)
    }

    /// Whether rows are counted and passed without being read, once the plan is set up.
    pub(crate) fn skips_freely(&self) -> bool {
        self.is_positional() && self.estimate.per_skip == 0.0
    }

    pub(crate) fn is_dynamic(&self) -> bool {
        self.capabilities.contains(Capabilities::DYNAMIC)
    }

    /// Whether this node's operation, or one below it, passes a test.
    pub(crate) fn contains(&self, test: fn(&Operation<'_>) -> bool) -> bool {
        test(&self.operation)
            || self.operation.inputs().into_iter().any(|input| input.contains(test))
    }

    /// Whether the plan keeps a copy of some input while it runs.
    pub(crate) fn holds_rows(&self) -> bool {
        self.contains(|operation| {
            matches!(
                operation,
                Operation::Sort { .. }
                    | Operation::EquiJoin { .. }
                    | Operation::Recursion { .. }
                    | Operation::Group { sorted_by: None, .. }
            )
        })
    }

    /// The order in which the node gives its rows, down to the last tie, if that follows from the
    /// indexes that it reads.
    pub(crate) fn sequence(&self) -> Option<Vec<OrderKey>> {
        match &*self.operation {
            Operation::VirtualCursor(factors) => {
                Some(factors.iter().rev().flat_map(TableScan::sequence).collect())
            }
            Operation::Seek(scan) => Some(scan.sequence().collect()),
            Operation::Filter { input, .. }
            | Operation::Lookup { input, .. }
            | Operation::Spool(input) => input.sequence(),
            Operation::NestedLoops { outer, inner, kind }
            | Operation::EquiJoin { probe: outer, build: inner, kind, .. } => {
                let matches = if kind.keeps_matches() { inner.sequence()? } else { Vec::new() };
                Some([outer.sequence()?, matches].concat())
            }
            Operation::MergeLoops { outer, inner, keys } => Some(match &keys[..] {
                [] => [outer.sequence()?, inner.sequence()?].concat(),
                _ => [keys.clone(), outer.sequence().unwrap_or_default()].concat(),
            }),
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
