//! The plans for a source that is not a stored table.

use scrollql_engine::{Estimate, OrderedColumn, Result};
use scrollql_operators::cost;

use super::finish::Demand;
use super::order::Dependencies;
use super::{Goal, Optimizer, Ties};
use crate::logical::{Computed, OrderKey, Query, Relation, Source};
use crate::physical::{Node, Operation};

/// Planning each subquery twice is exponential in their nesting, so it stops at this depth.
const DEEPEST_CHOICE: usize = 4;

#[derive(Clone)]
pub(super) struct Derived<'q> {
    pub(super) node: Node<'q>,
    /// A total order of its rows, if one is known.
    pub(super) order: Option<Vec<OrderedColumn>>,
}

/// The goals for the two plans of a source.
#[derive(Clone, Copy)]
pub(super) struct DerivedGoals {
    pub(super) unordered: Goal,
    pub(super) ordered: Goal,
}

impl Optimizer<'_> {
    /// The cheapest plan for a source and, if `required` has keys of it, one in their order.
    pub(super) fn derived<'q>(
        self,
        source: &'q Source,
        required: &[OrderKey],
        goals: DerivedGoals,
    ) -> Result<Vec<Derived<'q>>> {
        let branches = match &source.relation {
            Relation::Table(_) => return Ok(Vec::new()),
            Relation::Values(rows) => {
                let node = Operation::Values { source, rows }.costing(Estimate::list(
                    rows.len() as f64,
                    0.0,
                    1.0,
                ));
                return Ok(vec![Derived { node, order: Some(source.identity.clone()) }]);
            }
            Relation::Query(query) => std::slice::from_ref(&**query),
            Relation::Union(branches) => branches,
        };
        let nested = Self { depth: self.depth + 1, ..self };
        let unordered = branches.iter().map(|branch| {
            Ok(nested.expose(source, branch, nested.query(branch, goals.unordered)?))
        });
        let mut plans = vec![Derived {
            node: union(unordered.collect::<Result<_>>()?, Vec::new()),
            order: None,
        }];

        let own = required
            .iter()
            .filter(|key| key.value.columns().any(|id| source.columns.contains(&id)));
        let mut order: Vec<_> = own
            .map_while(|key| Some(OrderedColumn::new(key.value.as_column()?, key.order)))
            .collect();
        if !order.is_empty() && nested.depth <= DEEPEST_CHOICE {
            let is_new =
                |key: &&OrderedColumn| order.iter().all(|known| known.column != key.column);
            order.extend(source.identity.iter().filter(is_new).collect::<Vec<_>>());
            plans.push(Derived {
                node: nested.in_order(source, branches, &order, goals.ordered)?,
                order: Some(order),
            });
        }
        Ok(plans)
    }

    /// Orders each branch, and merges them by the keys that come before the branch's number.
    fn in_order<'q>(
        self,
        source: &Source,
        branches: &'q [Query],
        order: &[OrderedColumn],
        goal: Goal,
    ) -> Result<Node<'q>> {
        let mut inputs = Vec::new();
        for branch in branches {
            let value = |key: &OrderedColumn| {
                branch.outputs[key.column - source.columns.start].value.clone()
            };
            let keys =
                order.iter().map(|key| OrderKey { value: value(key), order: key.order }).collect();
            inputs.push(self.expose(source, branch, self.branch_in_order(branch, keys, goal)?));
        }
        let is_number = |key: &OrderedColumn| {
            source.identity.first().is_some_and(|first| first.column == key.column)
        };
        if order.iter().any(|key| is_number(key) && key.order.is_descending()) {
            inputs.reverse();
        }
        let keys = order.iter().take_while(|key| !is_number(key));
        Ok(union(
            inputs,
            keys.map(|key| OrderKey { value: self.columns.scalar(key.column), order: key.order })
                .collect(),
        ))
    }

    fn branch_in_order<'q>(
        self,
        query: &'q Query,
        order: Vec<OrderKey>,
        goal: Goal,
    ) -> Result<Node<'q>> {
        if query.slice.is_none() {
            return self.arrange(query, Demand { order, start: None, slice: None, goal });
        }
        let (input, dependencies) =
            (self.query(query, goal)?, Dependencies::of(query, self.columns));
        let keys = dependencies.reduce(order);
        if self.ties == Ties::Settled
            && dependencies.reduce(query.total_order(self.columns)).starts_with(&keys)
        {
            return Ok(input);
        }
        let estimate = cost::sort(input.estimate, input.estimate.rows);
        Ok(Operation::Sort { input, keys, slice: None }.costing(estimate))
    }

    /// Gives a query's outputs as the columns of a source.
    fn expose<'q>(self, source: &Source, query: &Query, input: Node<'q>) -> Node<'q> {
        let (dependencies, sequence) =
            (Dependencies::of(query, self.columns), input.sequence().unwrap_or_default());
        let outputs = source.columns.clone().zip(&query.outputs);
        let columns = outputs.map(|(id, output)| Computed {
            id,
            value: dependencies.earliest_equal(&output.value, &sequence),
        });
        let (columns, estimate) = (columns.collect(), input.estimate);
        Operation::Project { input, columns }.costing(estimate)
    }
}

fn union(mut inputs: Vec<Node<'_>>, keys: Vec<OrderKey>) -> Node<'_> {
    if inputs.len() == 1 {
        return inputs.remove(0);
    }
    let estimates = inputs.iter().map(|input| input.estimate);
    let estimate = if keys.is_empty() { cost::concat(estimates) } else { cost::merge(estimates) };
    Operation::Union { inputs, keys }.costing(estimate)
}
