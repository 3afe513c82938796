//! Aggregates, GROUP BY and HAVING.

use scrollql_engine::{Estimate, Result, SortOrder};
use scrollql_operators::{AggregateFunction, JoinKind, Patience, cost};

use super::block::Block;
use super::goal::Extent;
use super::{Candidate, Goal, Optimizer};
use crate::hints::Mechanism;
use crate::logical::{Aggregate, AggregateCall, Grouping, OrderKey, Query, Slice, is_not_null};
use crate::physical::{Node, Operation};

/// The order to ask of a grouping's input.
struct GroupOrder {
    /// The values of its keys, led by as much of the required order as is made of them.
    keys: Vec<OrderKey>,
    /// How many of the required keys that is.
    required: usize,
}

impl GroupOrder {
    fn of(grouping: &Grouping, required: &[OrderKey]) -> Self {
        let as_input = |key: &OrderKey| {
            let group =
                grouping.keys.iter().find(|group| key.value.as_column() == Some(group.id))?;
            Some(OrderKey { value: group.value.clone(), order: key.order })
        };
        let mut keys: Vec<_> = required.iter().map_while(as_input).collect();
        let required = keys.len();
        let order = keys.last().map_or(SortOrder::ASC, |last| last.order);
        for key in &grouping.keys {
            if keys.iter().all(|sorted| sorted.value != key.value) {
                keys.push(OrderKey { value: key.value.clone(), order });
            }
        }
        Self { keys, required }
    }
}

impl Optimizer<'_> {
    /// Ways to get the groups that HAVING keeps.
    pub(super) fn grouped<'q>(
        self,
        query: &'q Query,
        grouping: &'q Grouping,
        required: &[OrderKey],
        goal: Goal,
    ) -> Result<Vec<Candidate<'q>>> {
        let mut candidates = match (grouping.keys.is_empty(), grouping.aggregates.as_slice()) {
            (true, [Aggregate { id, .. }]) if grouping.counts_rows() => {
                let inputs =
                    Block::new(self, query, &[], Goal::Count)?.candidates(&[], Goal::Count);
                let count = |Candidate { node: input, .. }| match input.is_positional() {
                    true => {
                        let mut estimate = cost::count(input.estimate);
                        estimate.setup = estimate.setup.min(input.read_whole().total());
                        Operation::Count { input, column: *id }.costing(estimate)
                    }
                    false => one_group(input, grouping),
                };
                let node = safest_count(inputs.into_iter().map(count).collect());
                vec![Candidate { node, sorted_keys: required.len() }]
            }
            (true, _) => {
                let block = Block::new(self, query, &[], Goal::All)?;
                let inputs = block.candidates(&[], Goal::All).into_iter().map(|input| input.node);
                let nodes = inputs
                    .chain(block.extreme_row(grouping))
                    .map(|input| one_group(input, grouping));
                let nodes = nodes.chain(block.groups_by_weight(grouping, 1.0));
                let nodes = nodes
                    .chain(block.skip_scans(grouping, &[], 0).into_iter().map(|plan| plan.node));
                nodes.map(|node| Candidate { node, sorted_keys: required.len() }).collect()
            }
            (false, _) => {
                let order = GroupOrder::of(grouping, required);
                // A subquery that gives the keys in order lets the first groups come before it has been read.
                let is_hurried = matches!(goal, Goal::Slice(_) | Goal::First(_));
                let block = match is_hurried {
                    true => Block::new(self, query, &order.keys, goal)?,
                    false => Block::new(self, query, &[], Goal::All)?,
                };
                let mut candidates =
                    block.groups(grouping, &order, if is_hurried { goal } else { Goal::All });
                candidates.extend(block.skip_scans(grouping, &order.keys, order.required));
                candidates
            }
        };
        for Candidate { node, .. } in candidates.iter_mut().filter(|_| !grouping.having.is_empty())
        {
            let estimate = cost::filter(node.estimate, node.estimate.rows / 2.0);
            *node = Operation::Filter { input: node.clone(), terms: grouping.having.clone() }
                .costing(estimate);
        }
        Ok(candidates)
    }
}

/// The cheapest way to count. One that produces the rows of a join takes as long as the result is large, however
/// small that was expected to be. So it gives way to weights, which are linear in the tables, once it has spent what
/// they cost and twice what it should.
fn safest_count<'q>(counts: Vec<Node<'q>>) -> Node<'q> {
    /// A single join that is expected to cost less is a lookup of a few rows, which must stay cheap to start.
    const LOOKUP_COST: f64 = 500.0;
    let cheapest = Goal::All.cheapest(counts.iter().cloned());
    let is_risky = match multiplying_joins(&cheapest) {
        0 => false,
        1 => cheapest.estimate.total() > LOOKUP_COST,
        _ => true,
    };
    let linear = Vec::from_iter(counts.into_iter().filter(is_count_of_weights));
    if !is_risky || linear.is_empty() {
        return cheapest;
    }
    let second = Goal::All.cheapest(linear);
    let estimate = cheapest.estimate;
    let patience = Patience::up_to(second.estimate.total().max(2.0 * estimate.total()));
    Operation::Switch { first: cheapest, second, patience }.costing(estimate)
}

/// How many of a plan's joins can give more rows than they read.
fn multiplying_joins(node: &Node<'_>) -> usize {
    let multiplies = matches!(
        &*node.operation,
        Operation::NestedLoops { kind: JoinKind::Inner | JoinKind::Left, .. }
            | Operation::EquiJoin { kind: JoinKind::Inner | JoinKind::Left, .. }
    );
    usize::from(multiplies)
        + node.operation.inputs().into_iter().map(multiplying_joins).sum::<usize>()
}

fn is_count_of_weights(node: &Node<'_>) -> bool {
    match &*node.operation {
        Operation::Count { input, .. } | Operation::Lookup { input, .. } => {
            is_count_of_weights(input)
        }
        Operation::DirectAccess(weighted) => weighted.is_virtual && !weighted.tests_combinations,
        _ => false,
    }
}

/// For a stream aggregate all of whose groups are read.
fn stream_aggregate(input: &Node<'_>, groups: f64) -> Estimate {
    let singly = cost::stream_aggregate(input.estimate, groups);
    let Some(reading) = input.batched_cost else { return singly };
    let total = reading + cost::batched::stream_aggregate(input.estimate.rows, groups);
    let share = (total / singly.total()).min(1.0);
    Estimate::streaming(singly.rows, singly.setup * share, singly.per_row * share)
}

fn hash_aggregate(input: &Node<'_>, groups: f64) -> Estimate {
    let mut estimate = cost::hash_aggregate(input.estimate, groups);
    if let Some(reading) = input.batched_cost {
        estimate.setup = estimate
            .setup
            .min(reading + cost::batched::hash_aggregate(input.estimate.rows, groups));
    }
    estimate
}

fn one_group<'q>(input: Node<'q>, Grouping { keys, aggregates, .. }: &'q Grouping) -> Node<'q> {
    let estimate = stream_aggregate(&input, 1.0);
    Operation::Group { input, keys: keys.into(), aggregates, sorted_by: Some(Vec::new()) }
        .costing(estimate)
}

impl<'q> Block<'_, 'q> {
    /// One table has no join to save.
    fn groups_by_weight(&self, grouping: &'q Grouping, groups: f64) -> Vec<Node<'q>> {
        if !self.optimizer.hints.uses(Mechanism::Weights, || self.sources.len() > 1) {
            Vec::new()
        } else {
            self.weighted_groups(grouping, groups).unwrap_or_default()
        }
    }

    /// For a lone `min` or `max`: the one row that has it, from each plan that gives its order.
    fn extreme_row(&self, grouping: &Grouping) -> Vec<Node<'q>> {
        let [Aggregate { call: AggregateCall { function, arguments, .. }, .. }] =
            &grouping.aggregates[..]
        else {
            return Vec::new();
        };
        let [value] = &arguments[..] else { return Vec::new() };
        let order = match function {
            AggregateFunction::Min => SortOrder::ASC,
            AggregateFunction::Max => SortOrder::DESC,
            _ => return Vec::new(),
        };
        let Ok(has_value) = is_not_null(value.clone()) else {
            return Vec::new();
        };
        let required = self.dependencies.reduce(vec![OrderKey { value: value.clone(), order }]);
        let ordered = self
            .candidates(&required, Goal::Slice(Extent::FIRST_ROW))
            .into_iter()
            .filter(|candidate| candidate.gives(&required));
        let first_row = |Candidate { node: input, .. }: Candidate<'q>| {
            let estimate = cost::filter(input.estimate, input.estimate.rows);
            let input =
                Operation::Filter { input, terms: vec![has_value.clone()] }.costing(estimate);
            let slice = Slice::first_row();
            Operation::Limit { input, slice }.costing(cost::slice(estimate, 0.0, 1.0))
        };
        ordered.map(first_row).collect()
    }

    /// A hash aggregate over each input, and a stream aggregate over each that is sorted by the keys.
    fn groups(
        &self,
        grouping: &'q Grouping,
        order: &GroupOrder,
        input_goal: Goal,
    ) -> Vec<Candidate<'q>> {
        let Grouping { keys, aggregates, .. } = grouping;
        let sorted_by = &order.keys;
        let is_own_column = |key: &OrderKey| {
            key.value.as_column().and_then(|id| self.query.source_of(id)).is_some()
        };
        let can_stream = sorted_by.iter().all(is_own_column);
        let input_order =
            if can_stream { self.dependencies.reduce(sorted_by.clone()) } else { Vec::new() };

        let inputs = self.candidates(&input_order, input_goal);
        let combinations: f64 = keys.iter().map(|key| self.distinct_values(&key.value)).product();
        let groups =
            inputs.iter().map(|input| input.node.estimate.rows).fold(combinations, f64::min);
        let group = |input: Candidate<'q>| {
            let sorted_by = (can_stream && input.gives(&input_order)).then(|| sorted_by.clone());
            let input = input.node;
            let (estimate, sorted_keys) = match sorted_by {
                Some(_) if input_goal == Goal::All => {
                    (stream_aggregate(&input, groups), order.required)
                }
                Some(_) => (cost::stream_aggregate(input.estimate, groups), order.required),
                None => (hash_aggregate(&input, groups), 0),
            };
            Candidate {
                node: Operation::Group { input, keys: keys.into(), aggregates, sorted_by }
                    .costing(estimate),
                sorted_keys,
            }
        };
        let weighted = self
            .groups_by_weight(grouping, groups)
            .into_iter()
            .map(|node| Candidate { node, sorted_keys: 0 });
        inputs.into_iter().map(group).chain(weighted).collect()
    }
}
