//! Aggregates.

use scrollql_engine::{DataType, Result, Scalar};
use scrollql_operators::{self as operators, PlanBuilder, SortKey};

use super::Builder;
use super::layout::Built;
use crate::logical::{Aggregate, Computed, OrderKey};
use crate::optimize::Usage;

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

impl Builder<'_> {
    /// What an aggregate does with its input. A sum of doubles depends on the order of its terms.
    pub(super) fn usage_by_group(
        self,
        keys: &[Computed],
        aggregates: &[Aggregate],
        is_stream: bool,
    ) -> Usage {
        match (keys, aggregates) {
            ([_, ..], _) if is_stream && self.usage == Usage::Scrolled => Usage::Scrolled,
            ([_, ..], _) if is_stream => self.usage.in_order(),
            ([_, ..], []) if self.usage < Usage::All => Usage::Some,
            _ if arguments(aggregates).any(|value| value.data_type() == Some(DataType::Double)) => {
                Usage::All
            }
            _ => Usage::AllInAnyOrder,
        }
    }

    pub(super) fn group(
        self,
        input: Built,
        keys: &[Computed],
        aggregates: &[Aggregate],
        sorted_by: Option<&[OrderKey]>,
    ) -> Result<Built> {
        let (input, mut values) =
            self.over(input, keys.iter().map(|key| &key.value).chain(arguments(aggregates)))?;
        let calls = calls(aggregates, values.split_off(keys.len()));
        let grouped = match sorted_by {
            Some(order) => PlanBuilder::from(self.known_to_be_sorted(input, order).plan)
                .stream_aggregate(values, calls),
            None => PlanBuilder::from(input.plan).hash_aggregate(values, calls),
        };
        Built::new(grouped, keys.iter().map(|key| key.id).chain(aggregates.iter().map(|a| a.id)))
    }
}
