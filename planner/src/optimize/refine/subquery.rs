//! The subqueries in expressions, each as a step that adds a column to the expression's input.
//!
//! In `CASE WHEN a > 0 THEN (SELECT ...) END`, the subquery becomes a step that adds a column `t` to the
//! rows in which `a > 0`, and the expression becomes `CASE WHEN a > 0 THEN t END`. By cost, the step runs
//! the subquery for each row, looks in a cache first, or is a join to a grouping that has all the answers.

use scrollql_engine::{DataType, Estimate, Operation, Result, Scalar, ScalarKind};
use scrollql_operators::JoinKind;

use super::{Refiner, columns_of};
use crate::logical::{ColumnId, ColumnSet, Computed, Query, Subquery, Test, Unnested, substitute};
use crate::optimize::iteration::{Reuse, Usage};
use crate::physical::{EquiJoin, JoinMethod, Node, Operator, Refined};

/// An input to which columns are being added.
struct Hoister<'h, 'r, 'q> {
    refiner: Refiner<'r, 'q>,
    input: &'h mut Refined<'q>,
    /// The calls that have been made for every row, and their values.
    made: Vec<(Scalar, Scalar)>,
}

impl<'q> Refiner<'_, 'q> {
    /// Adds a column to the input for each subquery in some expressions, and puts it in the subquery's place.
    pub(super) fn hoist_subqueries<'v>(
        self,
        input: &mut Refined<'q>,
        values: impl IntoIterator<Item = &'v mut Scalar>,
    ) -> Result<()> {
        let mut hoister = Hoister { refiner: self, input, made: Vec::new() };
        for value in values.into_iter().filter(|value| self.columns().has_subquery(value)) {
            *value = hoister.hoist(value, &[])?;
        }
        Ok(())
    }

    /// The outputs of a query, computed from the rows of its node.
    pub(super) fn outputs_of(self, query: &Query, node: &Node<'q>) -> Result<Refined<'q>> {
        let rows = self.node(node, &columns_of(&query.outputs))?;
        self.project(rows, query.outputs.iter().map(|output| &output.value))
    }

    /// A plan of one column, whose only row is the subquery's value.
    fn value_of(self, subquery: &Subquery, node: &Node<'q>) -> Result<Refined<'q>> {
        if subquery.test == Test::Rank {
            return self.node(node, &ColumnSet::new());
        }
        let rows = self.outputs_of(&subquery.query, node)?;
        let answer = match (subquery.test, subquery.formals.last()) {
            (Test::Exists, _) => Operator::Exists(rows),
            (Test::Any(comparison), Some(needle)) => {
                Operator::Any { input: rows, needle: self.columns().scalar(*needle), comparison }
            }
            _ => return Ok(rows),
        };
        Ok(answer.giving(vec![self.temporary()], 1.0))
    }
}

impl<'q> Hoister<'_, '_, 'q> {
    /// A subquery is run only for the rows that would reach it in the expression: those for which all of
    /// `guard` is true.
    fn hoist(&mut self, value: &Scalar, guard: &[Scalar]) -> Result<Scalar> {
        let columns = self.refiner.columns();
        let ScalarKind::Call(operation, arguments) = value.kind() else { return Ok(value.clone()) };
        if !columns.has_subquery(value) {
            return Ok(value.clone());
        }
        if let Some((_, known)) = self.made.iter().find(|(call, _)| call == value) {
            return Ok(known.clone());
        }
        if let Some((subquery, arguments)) = columns.as_subquery(value) {
            let data_type = value.data_type().unwrap_or(DataType::Text);
            let result = self.call(subquery, arguments, guard, data_type)?;
            self.made.extend(guard.is_empty().then(|| (value.clone(), result.clone())));
            return Ok(result);
        }
        let is_not = |value: &Scalar, truth: bool| {
            Scalar::call(Operation::IsDistinctFrom, [value.clone(), Scalar::literal(truth)])
        };
        let mut guard = guard.to_vec();
        let mut hoisted = Vec::<Scalar>::new();
        for (position, argument) in arguments.iter().enumerate() {
            let is_result = *operation == Operation::Case && position % 2 == 1;
            if let Some(last) = hoisted.last() {
                guard.extend(match operation {
                    Operation::And | Operation::Or => {
                        Some(is_not(last, *operation == Operation::Or)?)
                    }
                    Operation::Coalesce => Some(Scalar::call(Operation::IsNull, [last.clone()])?),
                    Operation::Case if is_result => Some(last.clone()),
                    _ => None,
                });
            }
            hoisted.push(self.hoist(argument, &guard)?);
            if is_result {
                guard.pop();
                guard.push(is_not(&hoisted[position - 1], true)?);
            }
        }
        Scalar::call(operation.clone(), hoisted)
    }

    fn call(
        &mut self,
        subquery: &'q Subquery,
        written: &[Scalar],
        guard: &[Scalar],
        data_type: DataType,
    ) -> Result<Scalar> {
        let mut arguments = Vec::new();
        for (id, value) in subquery.formals.iter().zip(written) {
            arguments.push(Computed { id: *id, value: self.hoist(value, guard)? });
        }
        let refiner = self.refiner;
        let optimizer = refiner.optimizer;
        let node = optimizer.subquery_plan(subquery)?;
        let used: ColumnSet =
            subquery.correlated(written).iter().flat_map(Scalar::columns).collect();
        let keys = self.input.columns_among(&used);
        let each_run = Estimate::list(1.0, optimizer.most_work(subquery, &node)?, 0.0);
        let iteration = refiner.iteration(self.input, &keys, &used, each_run);

        if let Some(unnested) = &subquery.unnested
            && guard.is_empty()
            && !keys.is_empty()
            && refiner.usage >= Usage::All
        {
            let groups = optimizer.subquery(&unnested.query, Usage::All)?;
            if optimizer.unnests(&iteration, groups.estimate) {
                return self.join_to_groups(unnested, &groups, &arguments);
            }
        }
        let reuse = if used.is_empty() { Reuse::None } else { optimizer.reuse(&iteration) };
        let outer = refiner.prepare_outer(self.input.clone(), &iteration, reuse, &node);
        let formals = subquery.formals.iter().copied().collect();
        let usage = if matches!(subquery.test, Test::Value | Test::Rank) {
            Usage::AllInAnyOrder
        } else {
            Usage::Some
        };
        let inside = refiner.inside(&formals, usage, &iteration);
        let inner = match reuse {
            Reuse::Lookup => Refiner { cached_by: Some(&formals), ..inside }
                .value_of(subquery, &node)?
                .then(Operator::Cache),
            Reuse::None | Reuse::LastInRuns(_) => inside.value_of(subquery, &node)?,
        };
        let result = refiner.temporary();
        let layout = [&outer.layout[..], &[result]].concat();
        *self.input = outer.mapped(layout, |outer| Operator::Subquery {
            outer,
            inner,
            arguments,
            guard: guard.to_vec(),
        });
        Ok(Scalar::column(result, data_type))
    }

    fn join_to_groups(
        &mut self,
        unnested: &Unnested,
        groups: &Node<'q>,
        arguments: &[Computed],
    ) -> Result<Scalar> {
        let is_in_worker = self.refiner.range.is_some();
        let refiner = self.refiner.standalone();
        let refiner = if is_in_worker { refiner.on_one_thread() } else { refiner };
        let grouping = unnested.query.grouping.iter();
        let groups = refiner.narrow_node(
            groups,
            &grouping.clone().flat_map(|grouping| grouping.columns()).collect(),
        )?;

        // The same subquery may be joined again for other arguments, so its columns get ids of their own.
        let ids = groups.layout.clone();
        let fresh_ids = Vec::from_iter(ids.iter().map(|_| refiner.temporary()));
        let build = groups.mapped(fresh_ids.clone(), |input| Operator::Project {
            input,
            values: refiner.scalars(&ids),
        });
        let of_group = |id: ColumnId| {
            let position = ids.iter().position(|known| *known == id)?;
            Some(Scalar::column(fresh_ids[position], refiner.columns()[id].field.data_type()))
        };
        let argument =
            |id| Some(arguments.iter().find(|argument| argument.id == id)?.value.clone());

        let mut keys = Vec::new();
        for (outer, key) in unnested.keys.iter().zip(grouping.flat_map(|grouping| &grouping.keys)) {
            keys.push([
                substitute(outer, argument)?,
                substitute(&refiner.columns().scalar(key.id), of_group)?,
            ]);
        }
        let layout = [&self.input.layout[..], &fresh_ids].concat();
        *self.input = self.input.clone().mapped(layout, |probe| {
            Operator::EquiJoin(EquiJoin {
                method: JoinMethod::Hash,
                kind: JoinKind::Left,
                probe,
                build,
                keys,
                terms: Vec::new(),
                needed: None,
            })
        });
        substitute(&unnested.value, of_group)
    }
}
