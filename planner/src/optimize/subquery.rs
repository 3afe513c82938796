//! The plans and costs of the subqueries in expressions.

use std::cell::RefCell;
use std::collections::BTreeMap;

use scrollql_engine::{Estimate, Result, Scalar, ScalarKind};
use scrollql_operators::cost;

use super::enforcers::has_certain_jumps;
use super::goal::Extent;
use super::iteration::{CACHE_LOOKUP, Iteration, Reuse, Usage};
use super::{Goal, Optimizer, Start};
use crate::logical::{ColumnId, ColumnSet, Query, Subquery, Test};
use crate::physical::{Node, Operation};

/// What one run of each subquery costs. Every candidate for the query around it asks, and nesting would
/// otherwise make that exponential.
#[derive(Default)]
pub(crate) struct SubqueryCosts(RefCell<BTreeMap<ColumnId, f64>>);

/// A plan that expects to stop early may not.
pub(super) fn largest_total(node: &Node<'_>) -> f64 {
    let own = node.estimate.total();
    match &*node.operation {
        // These never read through their inputs.
        Operation::Count { .. } | Operation::CountBefore { .. } | Operation::SkipScan { .. } => own,
        Operation::Limit { input, .. } if jumps_to_its_start(input) => own,
        operation => operation.inputs().into_iter().map(largest_total).fold(own, f64::max),
    }
}

fn jumps_to_its_start(node: &Node<'_>) -> bool {
    match &*node.operation {
        Operation::StartAt { input, is_sorted: true, .. } => has_certain_jumps(input),
        _ => has_certain_jumps(node),
    }
}

impl Optimizer<'_> {
    /// The plan for a nested query of which all the rows, or only the first, will be read.
    pub(super) fn subquery<'q>(self, query: &'q Query, usage: Usage) -> Result<Node<'q>> {
        let goal = if usage == Usage::Some { Goal::Slice(Extent::FIRST_ROW) } else { Goal::All };
        Self { depth: self.depth + 1, ..self }.query(query, goal)
    }

    pub(super) fn subquery_plan<'q>(self, subquery: &'q Subquery) -> Result<Node<'q>> {
        if subquery.test == Test::Rank {
            let keys = subquery.query.order.clone();
            let formals = &subquery.formals[subquery.formals.len() - keys.len()..];
            let values = formals.iter().map(|id| self.columns.scalar(*id)).collect();
            return Self { depth: self.depth + 1, ..self }
                .rank(&subquery.query, &Start::new(keys, values));
        }
        self.subquery(
            &subquery.query,
            if subquery.test == Test::Exists { Usage::Some } else { Usage::All },
        )
    }

    /// The most that one run of a subquery is expected to cost, with one run of each subquery in it.
    pub(super) fn most_work(self, subquery: &Subquery, node: &Node<'_>) -> Result<f64> {
        let mut work = largest_total(node);
        let mut mentions = ColumnSet::new();
        subquery.query.collect_mentions(&mut mentions);
        for id in mentions {
            work += self.cost_of_one_run(id)?;
        }
        Ok(work)
    }

    /// Nothing, for a column that stands for no subquery.
    fn cost_of_one_run(self, id: ColumnId) -> Result<f64> {
        let Some(subquery) = self.columns.subqueries.get(&id) else { return Ok(0.0) };
        if let Some(known) = self.subquery_costs.0.borrow().get(&id) {
            return Ok(*known);
        }
        let once = Self { executions: 1.0, ..self };
        let work = once.most_work(subquery, &once.subquery_plan(subquery)?)?;
        self.subquery_costs.0.borrow_mut().insert(id, work);
        Ok(work)
    }

    /// The cost of some rows, with that of the subqueries in an expression that is evaluated for each.
    pub(super) fn with_subqueries(self, mut rows: Estimate, value: &Scalar) -> Estimate {
        let ScalarKind::Call(_, operands) = value.kind() else { return rows };
        rows = operands.iter().fold(rows, |rows, operand| self.with_subqueries(rows, operand));
        let Some((subquery, arguments)) = self.columns.as_subquery(value) else { return rows };
        // A failure comes up again when the winning plan is refined.
        let id = value.columns().next();
        let one_run = id.and_then(|id| self.cost_of_one_run(id).ok()).unwrap_or(0.0);

        let used: ColumnSet =
            subquery.correlated(arguments).iter().flat_map(Scalar::columns).collect();
        let keys = Vec::from_iter(used);
        if keys.is_empty() {
            rows.setup += one_run;
            return cost::subquery(rows, Estimate::list(1.0, 0.0, 1.0));
        }
        let inner = Estimate::list(1.0, one_run, 0.0);
        let iteration = Iteration {
            outer_rows: rows.rows,
            keys: &keys,
            most_keys: rows.rows,
            inner,
            recurs: false,
            usage: Usage::All,
        };
        let for_each_row = match self.reuse(&iteration) {
            Reuse::None => one_run,
            _ => CACHE_LOOKUP + one_run * self.distinct_outer_keys(&iteration) / rows.rows.max(1.0),
        };
        cost::subquery(rows, Estimate::list(1.0, for_each_row, 0.0))
    }
}
