//! Aggregates, on one thread or in parts on several.

use scrollql_engine::{DataType, Estimate, Result, Scalar};
use scrollql_operators::AggregateFunction;

use super::Refiner;
use crate::hints::Mechanism;
use crate::logical::{Aggregate, AggregateCall, ColumnId, ColumnSet, Computed, Grouping, OrderKey};
use crate::optimize::iteration::Usage;
use crate::physical::{GroupMethod, Node, Operator, Phase, Refined};

/// The parts of [`Operation::Group`](crate::physical::Operation::Group).
#[derive(Clone, Copy)]
pub(super) struct Groups<'g> {
    pub(super) keys: &'g [Computed],
    pub(super) aggregates: &'g [Aggregate],
    pub(super) sorted_by: Option<&'g [OrderKey]>,
}

impl<'g> Groups<'g> {
    fn arguments(self) -> impl Iterator<Item = &'g Scalar> {
        self.aggregates.iter().flat_map(|aggregate| aggregate.call.expressions())
    }

    fn layout(self) -> Vec<ColumnId> {
        self.keys
            .iter()
            .map(|key| key.id)
            .chain(self.aggregates.iter().map(|aggregate| aggregate.id))
            .collect()
    }

    fn method(self) -> GroupMethod {
        if self.sorted_by.is_some() { GroupMethod::Stream } else { GroupMethod::Hash }
    }

    fn can_be_combined(self) -> bool {
        let mut calls = self.aggregates.iter().map(|aggregate| &aggregate.call);
        calls.all(|call| !call.distinct && !matches!(call.function, AggregateFunction::Defined(_)))
    }

    /// What the aggregate does with its input, if its own result has this usage.
    fn input_usage(self, usage: Usage) -> Usage {
        let has_keys = !self.keys.is_empty();
        if has_keys && self.sorted_by.is_some() {
            usage.in_order()
        } else if has_keys && self.aggregates.is_empty() && usage < Usage::All {
            // DISTINCT gives each row as soon as it is found.
            Usage::Some
        } else if self.arguments().any(|value| value.data_type() == Some(DataType::Double)) {
            // A sum of doubles may depend on the order of its terms.
            Usage::All
        } else {
            Usage::AllInAnyOrder
        }
    }
}

impl<'q> Refiner<'_, 'q> {
    pub(super) fn groups(
        self,
        input: &Node<'q>,
        groups: Groups<'_>,
        estimate: Estimate,
    ) -> Result<Refined<'q>> {
        let refiner = self.used(groups.input_usage(self.usage));
        let values = groups.keys.iter().map(|key| &key.value).chain(groups.arguments());
        let wanted = values.flat_map(Scalar::columns).collect();
        match refiner.groups_in_parts(input, &wanted, groups, estimate)? {
            Some(combined) => Ok(combined),
            None => refiner.aggregate(refiner.node(input, &wanted)?, groups, Phase::Whole),
        }
    }

    pub(super) fn skip_scan(
        self,
        input: &Node<'q>,
        grouping: &Grouping,
        sorted_by: &[OrderKey],
        wanted: &ColumnSet,
    ) -> Result<Refined<'q>> {
        let aggregates = Vec::from_iter(
            grouping.aggregates.iter().filter(|aggregate| wanted.contains(&aggregate.id)).cloned(),
        );
        let groups =
            Groups { keys: &grouping.keys, aggregates: &aggregates, sorted_by: Some(sorted_by) };
        let read = sorted_by.iter().flat_map(|key| key.value.columns()).collect();
        let input = self.used(Usage::Scrolled).node(input, &read)?.known_to_be_sorted(sorted_by);
        Ok(input.mapped(groups.layout(), |input| Operator::Aggregate {
            input,
            keys: grouping.keys.iter().map(|key| key.value.clone()).collect(),
            calls: aggregates.iter().map(|aggregate| aggregate.call.clone()).collect(),
            method: GroupMethod::Skip,
            phase: Phase::Whole,
        }))
    }

    fn aggregate(
        self,
        mut input: Refined<'q>,
        groups: Groups<'_>,
        phase: Phase,
    ) -> Result<Refined<'q>> {
        let mut keys = Vec::from_iter(groups.keys.iter().map(|key| key.value.clone()));
        let mut calls =
            Vec::from_iter(groups.aggregates.iter().map(|aggregate| aggregate.call.clone()));
        let arguments = calls.iter_mut().flat_map(AggregateCall::expressions_mut);
        self.hoist_subqueries(&mut input, keys.iter_mut().chain(arguments))?;
        if let Some(order) = groups.sorted_by {
            input = input.known_to_be_sorted(order);
        }
        let method = groups.method();
        Ok(input.mapped(groups.layout(), |input| Operator::Aggregate {
            input,
            keys,
            calls,
            method,
            phase,
        }))
    }

    /// Each thread aggregates its ranges of rows, and only their groups pass between threads.
    fn groups_in_parts(
        self,
        input: &Node<'q>,
        wanted: &ColumnSet,
        groups: Groups<'_>,
        estimate: Estimate,
    ) -> Result<Option<Refined<'q>>> {
        // The input is taken to be cut into so many ranges or more, of at most so many rows. Each may have every group.
        const USUAL_RANGES: f64 = 64.0;
        const RANGE_ROWS: f64 = 8192.0;
        let ranges = USUAL_RANGES.max(input.estimate.rows / RANGE_ROWS);
        let parts = match groups.method() {
            GroupMethod::Stream | GroupMethod::Skip => estimate.rows,
            GroupMethod::Hash => input.estimate.rows.min(estimate.rows * ranges),
        };
        let pays = || parts <= input.estimate.rows / 4.0 || estimate.rows <= 1.0;
        if !groups.can_be_combined() || !self.optimizer.hints.uses(Mechanism::Parallel, pays) {
            return Ok(None);
        }
        let setup = input.estimate.setup;
        let rows = parts.max(1.0);
        let partial = Estimate::streaming(rows, setup, (estimate.total() - setup) / rows);
        let exchange = self.in_parallel_with(input, wanted, partial, |refiner| {
            Ok(refiner
                .aggregate(refiner.node(input, wanted)?, groups, Phase::Partial)?
                .costing(partial))
        })?;
        let combine = |exchange| Operator::CombineGroups {
            exchange,
            aggregates: groups.aggregates.to_vec(),
            method: groups.method(),
        };
        Ok(exchange.map(|exchange| exchange.then(combine)))
    }
}
