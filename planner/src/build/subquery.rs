//! The subqueries in expressions, each as a step that adds a column to the expression's input.

use scrollql_engine::{DataType, Estimate, Operation, Plan, Result, Scalar, ScalarKind, lit};
use scrollql_operators::{JoinKind, Outer, PlanBuilder, Slice, cost};

use super::Builder;
use super::join::matching;
use super::layout::{Built, Enclosing, UNNAMED};
use crate::logical::{ColumnId, ColumnSet, Query};
use crate::logical::{Subquery, Test, Unnested};
use crate::optimize::{Reuse, Usage};
use crate::physical::Node;

/// An input to which columns are being added.
struct Hoisting<'a> {
    builder: Builder<'a>,
    input: Built,
    /// The calls that have been made for every row, and their values.
    made: Vec<(Scalar, Scalar)>,
}

impl Builder<'_> {
    /// Restates expressions over an input, to which it first adds their subqueries.
    pub(super) fn over<'v>(
        self,
        input: Built,
        values: impl IntoIterator<Item = &'v Scalar>,
    ) -> Result<(Built, Vec<Scalar>)> {
        let mut hoisting = Hoisting { builder: self, input, made: Vec::new() };
        let values =
            values.into_iter().map(|value| hoisting.lower(value, &[])).collect::<Result<_>>()?;
        Ok((hoisting.input, values))
    }

    /// Binds the value of each prelude that a plan uses. One may use those before it.
    pub(super) fn with_preludes(self, mut plan: Plan) -> Result<Plan> {
        for prelude in self.columns().preludes.iter().rev() {
            if plan.parameters().contains(&prelude.parameter) {
                let (builder, query) =
                    (Builder::new(self.optimizer, Usage::AllInAnyOrder), &prelude.query);
                let value = builder.rows_of(query, &self.optimizer.subquery(query, Usage::All)?)?;
                plan = PlanBuilder::from(plan)
                    .with_value(prelude.parameter.clone(), value.into())
                    .build()?;
            }
        }
        Ok(plan)
    }

    fn rows_of(self, query: &Query, node: &Node<'_>) -> Result<Plan> {
        let values = || query.outputs.iter().map(|output| &output.value);
        self.project(self.node(node, &values().flat_map(Scalar::columns).collect())?, values())
    }

    /// A plan that expects to stop early may not, and the subqueries in it have not been planned.
    fn most_work(self, query: &Query, node: &Node<'_>) -> f64 {
        fn largest_total(node: &Node<'_>) -> f64 {
            node.operation
                .inputs()
                .into_iter()
                .map(largest_total)
                .fold(node.estimate.total(), f64::max)
        }
        let mut mentions = ColumnSet::new();
        query.collect_mentions(&mut mentions);
        let subqueries =
            mentions.iter().filter(|id| self.columns().subqueries.contains_key(id)).count();
        largest_total(node) + subqueries as f64 * cost::scan(10.0, 2.0).total()
    }

    fn subquery_plan(self, subquery: &Subquery, node: &Node<'_>) -> Result<PlanBuilder> {
        let rows = PlanBuilder::from(self.rows_of(&subquery.query, node)?);
        Ok(match (subquery.test, subquery.formals.last()) {
            (Test::Exists, _) => rows.limit(Slice::first(1)).project([lit(true).alias("exists")]),
            (Test::Any(comparison), Some(needle)) => {
                rows.any(self.lower(&self.columns().scalar(*needle), &[])?, comparison)
            }
            _ => rows,
        })
    }
}

impl Hoisting<'_> {
    /// A subquery is run only for the rows that would reach it in the expression: those for which
    /// all of `guard` is true.
    fn lower(&mut self, value: &Scalar, guard: &[Scalar]) -> Result<Scalar> {
        let columns = self.builder.columns();
        let (operation, arguments) = match value.kind() {
            ScalarKind::Call(operation, arguments) if columns.has_subquery(value) => {
                (operation, arguments)
            }
            _ => return self.builder.lower(value, &self.input.layout),
        };
        if let Some((_, known)) = self.made.iter().find(|(call, _)| call == value) {
            return Ok(known.clone());
        }
        if let Some((subquery, arguments)) = columns.as_subquery(value) {
            let lowered = arguments
                .iter()
                .map(|argument| self.lower(argument, guard))
                .collect::<Result<Vec<_>>>()?;
            let result = self.call(subquery, arguments, lowered, guard)?;
            self.made.extend(guard.is_empty().then(|| (value.clone(), result.clone())));
            return Ok(result);
        }
        let is_not = |value: &Scalar, truth: bool| {
            Scalar::call(Operation::IsDistinctFrom, [value.clone(), Scalar::literal(truth)])
        };
        let (mut lowered, mut guard) = (Vec::<Scalar>::new(), guard.to_vec());
        for (position, argument) in arguments.iter().enumerate() {
            let is_result = *operation == Operation::Case && position % 2 == 1;
            if let Some(last) = lowered.last() {
                guard.extend(match operation {
                    Operation::And | Operation::Or => {
                        Some(is_not(last, *operation == Operation::Or)?)
                    }
                    Operation::Coalesce => Some(Scalar::call(Operation::IsNull, [last.clone()])?),
                    Operation::Case if is_result => Some(last.clone()),
                    _ => None,
                });
            }
            lowered.push(self.lower(argument, &guard)?);
            if is_result {
                guard.pop();
                guard.push(is_not(&lowered[position - 1], true)?);
            }
        }
        Scalar::call(operation.clone(), lowered)
    }

    /// `lowered` are the arguments over the input.
    fn call(
        &mut self,
        subquery: &Subquery,
        arguments: &[Scalar],
        lowered: Vec<Scalar>,
        guard: &[Scalar],
    ) -> Result<Scalar> {
        let (builder, optimizer) = (self.builder, self.builder.optimizer);
        let usage = if subquery.test == Test::Value { Usage::AllInAnyOrder } else { Usage::Some };
        let node = optimizer.subquery(
            &subquery.query,
            if subquery.test == Test::Exists { Usage::Some } else { Usage::All },
        )?;
        // The rows that ANY has read serve for every needle, so only the other arguments make it run.
        let correlated =
            &arguments[..arguments.len() - usize::from(matches!(subquery.test, Test::Any(_)))];
        let used: ColumnSet = correlated.iter().flat_map(Scalar::columns).collect();
        let keys = self.input.keys_among(&used);
        let iteration = builder.iteration(
            &self.input,
            &keys,
            &used,
            Estimate::list(1.0, builder.most_work(&subquery.query, &node), 0.0),
        );

        if let Some(unnested) = subquery
            .unnested
            .as_ref()
            .filter(|_| guard.is_empty() && !keys.is_empty() && builder.usage >= Usage::All)
        {
            let groups = optimizer.subquery(&unnested.query, Usage::All)?;
            if optimizer.unnests(&iteration, groups.estimate) {
                return self.join_to_groups(unnested, &groups, &subquery.formals, &lowered);
            }
        }
        let reuse = if used.is_empty() { Reuse::None } else { optimizer.reuse(&iteration) };
        let (outer, formals) = (
            builder.prepare_outer(self.input.clone(), &iteration, reuse, &node)?,
            ColumnSet::from_iter(subquery.formals.iter().copied()),
        );
        let inner = |row: &Outer| {
            let bind = |argument: &Scalar| {
                argument.replace(&mut |part| Ok(part.as_column().map(|position| row.at(position))))
            };
            let plan = lowered.iter().map(bind).collect::<Result<Vec<_>>>().and_then(|values| {
                let arguments: Vec<_> = subquery.formals.iter().copied().zip(values).collect();
                let enclosing = Enclosing { row, layout: &[], arguments: &arguments, next: None };
                builder
                    .inside(
                        &enclosing,
                        usage,
                        &iteration,
                        (reuse == Reuse::Lookup).then_some(&formals),
                    )
                    .subquery_plan(subquery, &node)
            });
            let plan = plan.unwrap_or_else(|error| PlanBuilder::from(Err(error)));
            if reuse == Reuse::Lookup { plan.cached() } else { plan }
        };
        let plan = PlanBuilder::from(outer.plan);
        let plan = match guard {
            [] => plan.subquery(inner),
            _ => plan.subquery_if(Scalar::call(Operation::And, guard)?, inner),
        };
        self.input = Built::new(plan, outer.layout.into_iter().chain([UNNAMED]))?;
        let added = self.input.layout.len() - 1;
        Ok(Scalar::column(
            added,
            self.input.plan.fields().get(added).map_or(DataType::Text, |field| field.data_type()),
        ))
    }

    fn join_to_groups(
        &mut self,
        unnested: &Unnested,
        groups: &Node<'_>,
        formals: &[ColumnId],
        arguments: &[Scalar],
    ) -> Result<Scalar> {
        let (builder, grouping) = (
            Builder::new(self.builder.optimizer, Usage::AllInAnyOrder),
            unnested.query.grouping.iter(),
        );
        let build = builder.narrow_node(
            groups,
            &grouping.clone().flat_map(|grouping| grouping.columns()).collect(),
        )?;
        let mut pairs = Vec::new();
        for (outer, key) in unnested.keys.iter().zip(grouping.flat_map(|grouping| &grouping.keys)) {
            let argument = |part: &Scalar| {
                Some(
                    arguments[formals.iter().position(|id| Some(*id) == part.as_column())?].clone(),
                )
            };
            let (outer, key) = (
                outer.replace(&mut |part| Ok(argument(part)))?,
                builder.lower(&builder.columns().scalar(key.id), &build.layout)?,
            );
            pairs.push((outer, key));
        }
        let hidden = vec![UNNAMED; self.input.layout.len()];
        let value = builder.lower(&unnested.value, &[&hidden[..], &build.layout].concat())?;
        let layout = [&self.input.layout[..], &vec![UNNAMED; build.layout.len()]].concat();
        self.input = Built::new(
            PlanBuilder::from(self.input.plan.clone()).hash_join(
                JoinKind::Left,
                build.plan.into(),
                matching(pairs),
            ),
            layout,
        )?;
        Ok(value)
    }
}
