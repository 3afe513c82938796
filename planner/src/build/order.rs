//! The operators that rely on the order of their inputs.

use scrollql_engine::{OrderedColumn, Result};
use scrollql_operators::{PlanBuilder, SortKey};

use super::Builder;
use super::layout::Built;
use crate::logical::{ColumnId, ColumnSet, OrderKey};
use crate::physical::Node;

impl Builder<'_> {
    pub(super) fn sort_keys(self, keys: &[OrderKey], layout: &[ColumnId]) -> Result<Vec<SortKey>> {
        keys.iter()
            .map(|key| Ok(SortKey::new(self.lower(&key.value, layout)?, key.order)))
            .collect()
    }

    /// The optimizer sees orders, through equalities and keys, that operators do not.
    pub(super) fn known_to_be_sorted(
        self,
        Built { plan, layout }: Built,
        keys: &[OrderKey],
    ) -> Built {
        let column = |key: &OrderKey| {
            let position = layout.iter().position(|id| key.value.as_column() == Some(*id))?;
            Some(OrderedColumn::new(position, key.order))
        };
        Built { plan: plan.with_known_order(keys.iter().map_while(column).collect()), layout }
    }

    pub(super) fn sort_ties(
        self,
        input: Built,
        given: &[OrderKey],
        rest: &[OrderKey],
    ) -> Result<Built> {
        let input = self.known_to_be_sorted(input, given);
        let (given, rest) =
            (self.sort_keys(given, &input.layout)?, self.sort_keys(rest, &input.layout)?);
        input.then(|plan| plan.sort_ties(given, rest))
    }

    pub(super) fn union(
        self,
        inputs: &[Node<'_>],
        keys: &[OrderKey],
        wanted: &ColumnSet,
    ) -> Result<Built> {
        let (mut plans, mut layout) = (Vec::new(), Vec::new());
        for input in inputs {
            let input = self.known_to_be_sorted(self.node(input, wanted)?, keys);
            plans.push(PlanBuilder::from(input.plan));
            layout = input.layout;
        }
        let plan = match keys {
            [] => PlanBuilder::concat(plans),
            _ => PlanBuilder::merge(plans, self.sort_keys(keys, &layout)?),
        };
        Built::new(plan, layout)
    }
}
