//! Aggregates.

use scrollql_engine::{DataType, Estimate, OrderedColumn, Plan, Result, Scalar, SortOrder};
use scrollql_operators::{self as operators, AggregateFunction, PlanBuilder, SortKey};

use super::Builder;
use super::layout::Built;
use crate::logical::{Aggregate, ColumnSet, Computed, OrderKey};
use crate::mechanism::Mechanism;
use crate::optimize::Usage;
use crate::physical::Node;

pub(super) fn arguments(aggregates: &[Aggregate]) -> impl Iterator<Item = &Scalar> {
    aggregates.iter().flat_map(|aggregate| aggregate.call.expressions())
}

/// The aggregates, with their [`arguments`] replaced by others.
pub(super) fn calls(aggregates: &[Aggregate], arguments: Vec<Scalar>) -> Vec<operators::Aggregate> {
    let mut arguments = arguments.into_iter();
    let call = |Aggregate { call, .. }: &Aggregate| {
        let mut own = arguments.by_ref().take(call.arguments.len());
        let Some(first) = own.next() else { return operators::Aggregate::count_rows() };
        let built = own.fold(
            operators::Aggregate::new(call.function.clone(), first),
            operators::Aggregate::argument,
        );
        let built = built.order_by(
            call.order
                .iter()
                .zip(&mut arguments)
                .map(|(key, value)| SortKey::new(value, key.order)),
        );
        if call.distinct { built.distinct() } else { built }
    };
    aggregates.iter().map(call).collect()
}

/// The parts of [`Operation::Group`](crate::physical::Operation::Group).
#[derive(Clone, Copy)]
pub(super) struct Groups<'g> {
    pub(super) keys: &'g [Computed],
    pub(super) aggregates: &'g [Aggregate],
    pub(super) sorted_by: Option<&'g [OrderKey]>,
}

impl Groups<'_> {
    fn values(&self) -> impl Iterator<Item = &Scalar> {
        self.keys.iter().map(|key| &key.value).chain(arguments(self.aggregates))
    }

    fn can_be_parted(&self) -> bool {
        self.aggregates.iter().all(|own| {
            !own.call.distinct && !matches!(own.call.function, AggregateFunction::Defined(_))
        })
    }

    fn of(
        &self,
        input: Plan,
        keys: Vec<Scalar>,
        calls: Vec<operators::Aggregate>,
    ) -> Result<Built> {
        let grouped = match self.sorted_by {
            Some(_) => PlanBuilder::from(input).stream_aggregate(keys, calls),
            None => PlanBuilder::from(input).hash_aggregate(keys, calls),
        };
        Built::new(
            grouped,
            self.keys.iter().map(|key| key.id).chain(self.aggregates.iter().map(|own| own.id)),
        )
    }
}

impl Builder<'_> {
    pub(super) fn groups(
        self,
        input: &Node<'_>,
        groups: Groups<'_>,
        estimate: Estimate,
    ) -> Result<Built> {
        let (builder, wanted) = (
            self.used(self.usage_by_group(groups)),
            groups.values().flat_map(Scalar::columns).collect(),
        );
        match builder.groups_in_parts(input, &wanted, groups, estimate)? {
            Some(built) => Ok(built),
            None => builder.group(builder.node(input, &wanted)?, groups, |whole| whole),
        }
    }

    /// What an aggregate does with its input. A sum of doubles may depend on the order of its terms.
    fn usage_by_group(self, Groups { keys, aggregates, sorted_by }: Groups<'_>) -> Usage {
        match (keys, aggregates) {
            ([_, ..], _) if sorted_by.is_some() && self.usage == Usage::Scrolled => Usage::Scrolled,
            ([_, ..], _) if sorted_by.is_some() => self.usage.in_order(),
            ([_, ..], []) if self.usage < Usage::All => Usage::Some,
            _ if arguments(aggregates).any(|value| value.data_type() == Some(DataType::Double)) => {
                Usage::All
            }
            _ => Usage::AllInAnyOrder,
        }
    }

    fn group(
        self,
        input: Built,
        groups: Groups<'_>,
        stage: fn(operators::Aggregate) -> operators::Aggregate,
    ) -> Result<Built> {
        let (input, mut keys) = self.over(input, groups.values())?;
        let calls = calls(groups.aggregates, keys.split_off(groups.keys.len()));
        let input = match groups.sorted_by {
            Some(order) => self.known_to_be_sorted(input, order),
            None => input,
        };
        groups.of(input.plan, keys, calls.into_iter().map(stage).collect())
    }

    /// Each thread aggregates its ranges of rows, and only their groups pass between threads.
    fn groups_in_parts(
        self,
        input: &Node<'_>,
        wanted: &ColumnSet,
        groups: Groups<'_>,
        estimate: Estimate,
    ) -> Result<Option<Built>> {
        // A range is taken to hold this many rows, and so at most as many groups.
        const RANGE_ROWS: f64 = 8192.0;
        let parts = match groups.sorted_by {
            Some(_) => estimate.rows,
            None => input.estimate.rows * (estimate.rows / RANGE_ROWS).min(1.0),
        };
        let (setup, rows) = (input.estimate.setup, parts.max(1.0));
        let partial = Estimate::streaming(rows, setup, (estimate.total() - setup) / rows);
        if !groups.can_be_parted()
            || !self.optimizer.hints.uses(Mechanism::Parallel, || {
                parts <= input.estimate.rows / 4.0 || estimate.rows <= 1.0
            })
        {
            return Ok(None);
        }
        let mut order = Vec::new();
        let parted = self.in_parallel_with(input, wanted, partial, |builder| {
            let built = builder.group(
                builder.node(input, wanted)?,
                groups,
                operators::Aggregate::partial,
            )?;
            order = built.plan.order().to_vec();
            Ok(Built { plan: built.plan.with_estimate(partial), ..built })
        })?;
        let Some(Built { plan, .. }) = parted else { return Ok(None) };
        let column = |at: usize| Scalar::column(at, plan.fields()[at].data_type());
        let combining = |(own, at): (&Aggregate, usize)| {
            let field = &self.columns()[own.id].field;
            operators::Aggregate::combining(
                own.call.function.clone(),
                column(at),
                field.data_type(),
            )
            .alias(field.name())
        };
        let calls = groups.aggregates.iter().zip(groups.keys.len()..).map(combining).collect();
        let keys = (0..groups.keys.len()).map(column).collect();
        // A key that the order leaves out is a copy of one that it has.
        for at in 0..groups.keys.len() {
            if order.iter().all(|own| own.column != at) {
                order.push(OrderedColumn::new(at, SortOrder::ASC));
            }
        }
        let order = if groups.sorted_by.is_some() { order } else { Vec::new() };
        groups.of(plan.with_known_order(order), keys, calls).map(Some)
    }
}
