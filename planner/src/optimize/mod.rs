//! Logical queries to physical plans, by cost. Every choice about a plan is made here, in two phases: a
//! search, and then the [refinement](refine) of its winner.
//!
//! What is cheapest depends on which rows will be read, so every choice is made for a [`Goal`].
//! For each query the search finds candidates for FROM and WHERE, some of which give the wanted
//! order by themselves, finishes each with whatever grouping, sort and slice it still needs, and
//! keeps the cheapest.

mod access;
mod advice;
mod alternatives;
mod bitmap;
mod block;
mod cursor_model;
mod derived;
mod direct_access;
mod effort;
mod enforcers;
mod goal;
mod grouping;
mod hashed;
mod iteration;
mod join;
mod merge_loops;
mod merged;
mod order;
mod product;
mod range_merges;
mod rank;
mod refine;
mod resources;
mod samples;
mod sargable;
mod search;
mod selectivity;
mod semi;
mod skip_scan;
mod sort_keys;
mod sorted;
mod subquery;
mod validity;

use std::cell::RefCell;

pub(crate) use enforcers::Start;
pub(crate) use goal::Goal;
pub(crate) use resources::Resources;
pub(crate) use samples::Samples;
use scrollql_engine::{Environment, Result, Snapshot};
pub(crate) use subquery::SubqueryCosts;
pub(crate) use validity::{Counted, Validity};

use self::block::Block;
use self::enforcers::RequiredProperties;
use self::iteration::Usage;
use crate::Extensions;
use crate::hints::Hints;
use crate::logical::{Columns, Dependencies, Folder, OrderKey, Query, Slice, Ties};
use crate::physical::{Node, RefinedQuery};

#[derive(Clone, Copy)]
pub(crate) struct Optimizer<'a> {
    pub(crate) snapshot: &'a Snapshot,
    /// Has that snapshot, and the values that the plan is expected to run with. It must be right for
    /// any others too.
    pub(crate) environment: &'a Environment,
    pub(crate) columns: &'a Columns,
    pub(crate) folder: &'a Folder<'a>,
    pub(crate) validity: &'a RefCell<Validity>,
    pub(crate) subquery_costs: &'a SubqueryCosts,
    pub(crate) samples: &'a Samples,
    pub(crate) hints: &'a Hints,
    pub(crate) extensions: &'a Extensions,
    pub(crate) resources: Resources,
    pub(crate) ties: Ties,
    /// How many subqueries in FROM enclose the query being planned.
    pub(crate) depth: usize,
    /// How many times the query being planned is expected to run, as a lateral subquery does.
    pub(crate) executions: f64,
}

/// A way to get some rows, and how far they come in the order that was asked for.
#[derive(Clone)]
struct Candidate<'q> {
    node: Node<'q>,
    /// How many of the required keys it is sorted by.
    sorted_keys: usize,
}

impl Candidate<'_> {
    fn gives(&self, required: &[OrderKey]) -> bool {
        self.sorted_keys >= required.len()
    }
}

/// The plan for a query, at both levels of detail.
pub(crate) struct Optimized<'q> {
    pub(crate) node: Node<'q>,
    pub(crate) refined: RefinedQuery<'q>,
}

impl<'q> Optimizer<'q> {
    pub(crate) fn optimize(self, query: &'q Query, goal: Goal) -> Result<Optimized<'q>> {
        let mut node = self.query(query, goal)?;
        if self.take_samples_for(goal.cost(&node)) {
            node = self.query(query, goal)?;
        }
        let mut usage = Usage::of(goal, query, &node);
        if self.ties == Ties::TotalOrder && goal != Goal::Count {
            usage = usage.in_order();
        }
        Ok(Optimized { refined: self.refine(&node, &query.outputs, goal, usage)?, node })
    }

    /// Some rows of a query that has no slice of its own, from a start and in any complete order.
    pub(crate) fn optimize_page(
        self,
        query: &'q Query,
        order: Vec<OrderKey>,
        start: Option<Start>,
        slice: Slice,
    ) -> Result<RefinedQuery<'q>> {
        let node = self.enforce(
            query,
            RequiredProperties { order, start, slice: Some(slice), goal: Goal::All },
        )?;
        self.refine(&node, &query.outputs, Goal::All, Usage::Some)
    }
}

impl Optimizer<'_> {
    /// The rows from which the query's outputs are computed, in order and sliced.
    fn query<'q>(self, query: &'q Query, goal: Goal) -> Result<Node<'q>> {
        self.environment.cancel.check()?;
        let is_sliced = query.slice.is_some();
        let is_nested = self.depth > 0;
        // The order of a subquery's ties shows only in what a slice keeps.
        let needs_total_order = self.ties == Ties::TotalOrder && (is_sliced || !is_nested);
        let is_product = query.sources.len() > 1 && query.grouping.is_none() && query.is_product();
        let order = match goal {
            Goal::Count if !is_sliced => Vec::new(),
            _ if needs_total_order || is_product => query.total_order(self.columns),
            _ => query.order.clone(),
        };
        self.enforce(
            query,
            RequiredProperties { order, start: None, slice: query.slice.clone(), goal },
        )
    }

    /// The positions of those keys of a total order that tell rows apart. Unique indexes are left
    /// out of it, since they may come and go while a page token lives.
    pub(crate) fn deciding_keys(self, query: &Query, order: &[OrderKey]) -> Vec<usize> {
        let kept = Dependencies::lasting(query, self.columns).reduce(order.to_vec());
        (0..order.len()).filter(|position| kept.contains(&order[*position])).collect()
    }

    fn candidates<'q>(
        self,
        query: &'q Query,
        required: &[OrderKey],
        goal: Goal,
    ) -> Result<Vec<Candidate<'q>>> {
        match &query.grouping {
            Some(grouping) => self.grouped(query, grouping, required, goal),
            None => Ok(Block::new(self, query, required, goal)?.candidates(required, goal)),
        }
    }
}
