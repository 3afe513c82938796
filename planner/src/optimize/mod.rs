//! Logical queries to physical nodes, by cost.
//!
//! What is cheapest depends on which rows will be read, so every choice is made for a [`Goal`].
//! For each query the optimizer finds candidates for FROM and WHERE, some of which give the wanted
//! order by themselves, finishes each with whatever grouping, sort and slice it still needs, and
//! keeps the cheapest.

mod access;
mod block;
mod goal;
mod grouping;
mod join;
mod order;
mod product;
mod sargable;
mod search;
mod selectivity;
mod total_order;

pub(crate) use goal::Goal;
use scrollql_engine::{Bindings, Result, Snapshot};
use scrollql_operators::cost;

use self::block::Block;
use self::goal::Extent;
use crate::logical::{Columns, OrderKey, Query};
use crate::physical::{Node, Operation};

#[derive(Clone, Copy)]
pub(crate) struct Optimizer<'a> {
    pub(crate) snapshot: &'a Snapshot,
    /// The values that the plan is expected to run with. It must be right for any others too.
    pub(crate) bindings: &'a Bindings,
    pub(crate) columns: &'a Columns,
}

/// A way to get some rows, and whether they come in the order that was asked for.
#[derive(Clone)]
struct Candidate<'q> {
    node: Node<'q>,
    is_ordered: bool,
}

/// The order that a query's rows are to have.
struct Ordering {
    /// What a plan must give in order to need no sort.
    required: Vec<OrderKey>,
    /// What a sort sorts by: `required`, and perhaps more keys to settle its ties.
    for_sort: Vec<OrderKey>,
}

impl Optimizer<'_> {
    /// The rows from which the query's outputs are computed, in order and sliced.
    pub(crate) fn query<'q>(self, query: &'q Query, goal: Goal) -> Result<Node<'q>> {
        let extent = query.slice.as_ref().map(|slice| Extent::of(slice, self.bindings));
        let ordering = self.ordering(query, goal);
        let input_goal = extent.map_or(goal, Goal::Slice);
        let candidates = match &query.grouping {
            Some(grouping) => self.grouped(query, grouping, &ordering.required, input_goal)?,
            None => {
                let passes_through = ordering.required.is_empty() && query.filters.is_empty();
                let derived_goal = if passes_through { input_goal } else { Goal::All };
                Block::new(self, query, derived_goal)?.candidates(&ordering.required, input_goal)
            }
        };
        let finish = |Candidate { node: input, is_ordered }: Candidate<'q>| {
            let estimate = input.estimate;
            let (offset, limit) =
                extent.map_or((0.0, f64::INFINITY), |e| (e.offset_in(estimate.rows), e.limit));
            match query.slice.clone() {
                None if is_ordered => input,
                Some(slice) if is_ordered => {
                    Operation::Limit { input, slice }.costing(cost::slice(estimate, offset, limit))
                }
                slice => Operation::Sort { input, keys: ordering.for_sort.clone(), slice }
                    .costing(cost::slice(cost::sort(estimate, offset + limit), offset, limit)),
            }
        };
        Ok(goal.cheapest(candidates.into_iter().map(finish)))
    }
}
