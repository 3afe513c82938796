//! Choosing between a query as it was written and its [alternatives](crate::logical::Alternative).

use scrollql_engine::{Result, Scalar};
use scrollql_operators::Patience;

use super::enforcers::{PATIENCE, RequiredProperties, TOLERATED_RISK};
use super::subquery::largest_total;
use super::{Goal, Optimizer, Start};
use crate::logical::{Alternative, ColumnSet, Computed, OrderKey, Query, substitute};
use crate::physical::{Node, Operation};

impl Alternative {
    /// Some keys of the first query, in terms of this one.
    fn restate(&self, keys: &[OrderKey]) -> Result<Vec<OrderKey>> {
        let definition =
            |id| Some(self.query.outputs[self.columns.binary_search(&id).ok()?].value.clone());
        let restate = |key: &OrderKey| {
            Ok(OrderKey { value: substitute(&key.value, definition)?, order: key.order })
        };
        keys.iter().map(restate).collect()
    }

    fn restate_start(&self, start: &Start) -> Result<Start> {
        Ok(Start { keys: self.restate(&start.keys)?, values: start.values.clone(), ..*start })
    }
}

impl Optimizer<'_> {
    /// The cheapest plan that has the wanted properties.
    pub(super) fn enforce<'q>(
        self,
        query: &'q Query,
        mut wanted: RequiredProperties,
    ) -> Result<Node<'q>> {
        // What a dynamic cursor sees is defined by the query's own tables.
        if query.alternatives.is_empty() || wanted.goal == Goal::Dynamic {
            return self.enforce_as_written(query, wanted);
        }
        // Slices of one query must not overlap, whichever form each is planned in.
        let is_total = wanted.slice.is_some() && !wanted.order.is_empty();
        if is_total {
            wanted.order.extend(query.total_order(self.columns));
        }
        let goal = if wanted.slice.is_some() { Goal::All } else { wanted.goal };
        let mut others = Vec::new();
        for alternative in &query.alternatives {
            let node = self.alternative(query, alternative, &wanted)?;
            if self.hints.forces(alternative.rule) {
                return Ok(node);
            }
            others.push(node);
        }
        let written = self.enforce_as_written(query, wanted)?;
        let other = goal.cheapest(others);
        if goal.cost(&written) <= goal.cost(&other) {
            return Ok(written);
        }
        // A plan that expects to stop early may not, and the form that was written is the way out.
        let limit = largest_total(&written);
        if is_total && largest_total(&other) > limit * TOLERATED_RISK {
            let estimate = other.estimate;
            let patience = Patience::up_to(limit * PATIENCE);
            return Ok(
                Operation::Switch { first: other, second: written, patience }.costing(estimate)
            );
        }
        Ok(other)
    }

    /// A plan for an alternative, which gives the columns of the first query.
    fn alternative<'q>(
        self,
        query: &Query,
        alternative: &'q Alternative,
        wanted: &RequiredProperties,
    ) -> Result<Node<'q>> {
        let restated = RequiredProperties {
            order: alternative.restate(&wanted.order)?,
            start: wanted
                .start
                .as_ref()
                .map(|start| alternative.restate_start(start))
                .transpose()?,
            slice: wanted.slice.clone(),
            goal: wanted.goal,
        };
        let input = self.enforce(&alternative.query, restated)?;
        let definitions = alternative.columns.iter().zip(&alternative.query.outputs);
        let columns = Vec::from_iter(
            definitions.map(|(id, output)| Computed { id: *id, value: output.value.clone() }),
        );

        let read: ColumnSet =
            query.outputs.iter().map(|output| &output.value).flat_map(Scalar::columns).collect();
        let computed = columns.iter().filter(|column| read.contains(&column.id));
        let mut estimate =
            computed.fold(input.estimate, |rows, column| self.with_subqueries(rows, &column.value));
        if !input.is_positional() {
            estimate.per_skip = estimate.per_row;
        }
        Ok(Operation::Project { input, columns }.costing(estimate))
    }
}
