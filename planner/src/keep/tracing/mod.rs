//! Following a changed row of a table up through a query, to the rows of the result that it can affect.
//!
//! No operator needs a rule for how its result changes. Each level only says *where* it may have changed,
//! as a [`Narrowing`]; the query itself, so narrowed and run before and after, then says how.
//!
//! | A change to | Can affect |
//! | --- | --- |
//! | An inner-joined source | The rows that have the changed row's identity |
//! | A semi or anti join | The rows that meet the ON condition with the changed row |
//! | A left join | The rows that have it, and the padded rows that meet the ON condition with it |
//! | A subquery | The rows that meet its correlated conditions with the changed row |
//! | The input of a grouping | The groups of the affected rows |
//! | The input of a window | The partitions of the affected rows |
//! | The input of a slice or a recursion | Everything |
//!
//! Where a level needs values that the narrowing below does not fix, such as the group of a row, it adds a
//! step to the [`Trail`]: the narrowed query below, with those values as its outputs.

mod sources;
mod subqueries;

use std::sync::Arc;

use scrollql_engine::storage::Table;
use scrollql_engine::{Parameter, Result, Scalar, ScalarKind, Value};

use super::narrowing::{Narrowing, StepQuery, parameter_for};
use crate::logical::{ColumnId, ColumnSet, Columns, Query, substitute};

/// The way from one occurrence of a table to some parameters.
#[derive(Clone)]
pub(crate) struct Trail {
    pub(crate) table: Arc<Table>,
    /// The table's columns that the query uses there.
    pub(crate) watched: Vec<usize>,
    /// Those that the first parameters take.
    pub(crate) arguments: Vec<usize>,
    /// Whether the first step has rows only where the changed row exists.
    pub(crate) needs_row: bool,
    pub(crate) steps: Vec<StepQuery>,
    /// What the rows of the last step give values to, or the changed row if there is no step.
    pub(crate) parameters: Vec<Parameter>,
}

/// A trail, and what it tells. With `None`, anything may have changed if the trail leads anywhere.
pub(crate) struct Traced<T> {
    pub(crate) trail: Trail,
    pub(crate) found: Option<T>,
}

/// Values in terms of a trail's parameters, one for each expression that was asked for.
type Values = Vec<Scalar>;

#[derive(Clone, Copy)]
pub(crate) struct Tracer<'a> {
    pub(crate) columns: &'a Columns,
    /// The columns that the list depends on.
    pub(crate) mentions: &'a ColumnSet,
}

impl<T> Traced<T> {
    fn then<U>(self, next: impl FnOnce(T) -> Result<Option<U>>) -> Result<Traced<U>> {
        let found = self.found.map(next).transpose()?.flatten();
        Ok(Traced { trail: self.trail, found })
    }
}

fn each<T, U>(
    all: Vec<Traced<T>>,
    next: impl Fn(T) -> Result<Option<U>>,
) -> Result<Vec<Traced<U>>> {
    all.into_iter().map(|traced| traced.then(&next)).collect()
}

/// The rows that meet some terms. With none, those are all rows.
fn meeting(terms: Vec<Scalar>) -> Option<Narrowing> {
    (!terms.is_empty()).then(|| Narrowing::by(terms))
}

/// Some terms, with a value in place of each of some columns.
fn with_values(terms: &[Scalar], ids: &[ColumnId], values: &[Scalar]) -> Result<Vec<Scalar>> {
    let value_of = |id| ids.iter().position(|known| *known == id).map(|at| values[at].clone());
    terms.iter().map(|term| substitute(term, value_of)).collect()
}

fn columns_in(terms: &[Scalar], is_wanted: impl Fn(ColumnId) -> bool) -> Vec<ColumnId> {
    let ids: ColumnSet =
        terms.iter().flat_map(Scalar::columns).filter(|id| is_wanted(*id)).collect();
    ids.into_iter().collect()
}

/// FROM and WHERE alone.
fn body_of(query: &Query) -> Query {
    Query { sources: query.sources.clone(), filters: query.filters.clone(), ..Query::default() }
}

impl Tracer<'_> {
    /// For each occurrence of a table in a query, the query's rows that a change to it can affect.
    pub(crate) fn rows(self, query: &Query) -> Result<Vec<Traced<Narrowing>>> {
        let last = query
            .outputs
            .iter()
            .map(|output| &output.value)
            .chain(query.order.iter().map(|key| &key.value));
        let mut traced = self.body(query)?;
        if let Some(grouping) = &query.grouping {
            let keys = Vec::from_iter(grouping.keys.iter().map(|key| key.value.clone()));
            let arguments =
                grouping.aggregates.iter().flat_map(|aggregate| aggregate.call.expressions());
            traced.extend(self.expressions(keys.iter().chain(arguments))?);
            let body = body_of(query);
            traced = each(self.project_all(traced, &body, &keys)?, |values| {
                let fixed = grouping
                    .keys
                    .iter()
                    .map(|key| self.columns.scalar(key.id))
                    .zip(values.clone())
                    .collect();
                Ok(self
                    .fixing(&body, &keys, values)?
                    .map(|narrowing| Narrowing { fixed, ..narrowing }))
            })?;
            let of_groups = self.expressions(last.chain(&grouping.having))?;
            traced.extend(each(of_groups, |narrowing| {
                Ok(Some(Narrowing { is_on_groups: true, ..narrowing }))
            })?);
        } else {
            traced.extend(self.expressions(last)?);
        }
        let Some(slice) = &query.slice else { return Ok(traced) };
        traced = each(self.project_all(traced, query, &[])?, |_| Ok(None))?;
        traced.extend(each(self.expressions([&slice.offset, &slice.limit])?, |_| Ok(None))?);
        Ok(traced)
    }

    /// The values that some expressions have in the affected rows of a query.
    pub(crate) fn project(
        self,
        traced: Traced<Narrowing>,
        query: &Query,
        wanted: &[Scalar],
    ) -> Result<Traced<Values>> {
        let Traced { mut trail, found: Some(narrowing) } = traced else {
            return traced.then(|_| Ok(None));
        };
        let known = |value: &Scalar| match value.kind() {
            ScalarKind::Literal(_) => Some(value.clone()),
            _ => narrowing
                .fixed
                .iter()
                .find(|(fixed, _)| fixed == value)
                .map(|(_, value)| value.clone()),
        };
        // With nothing wanted, the step is still of use: it tells whether any row is affected.
        if let Some(values) =
            wanted.iter().map(known).collect::<Option<Values>>().filter(|all| !all.is_empty())
        {
            trail.needs_row &= !trail.steps.is_empty();
            return Ok(Traced { trail, found: Some(values) });
        }
        let mut outputs = Vec::new();
        let mut parameters = Vec::new();
        let mut parameterize = |value: &Scalar| {
            if let ScalarKind::Literal(_) = value.kind() {
                return value.clone();
            }
            let parameter = Parameter::unique("affected");
            let parameterized = parameter_for(&parameter, value);
            outputs.push(value.clone());
            parameters.push(parameter);
            parameterized
        };
        let values = wanted.iter().map(&mut parameterize).collect();
        trail.steps.push(narrowing.step(query, &outputs, &trail.parameters, self.columns)?);
        trail.parameters = parameters;
        Ok(Traced { trail, found: Some(values) })
    }

    /// The rows in which some expressions have some values. With no expressions, those are all rows.
    pub(crate) fn fixing(
        self,
        query: &Query,
        targets: &[Scalar],
        values: Values,
    ) -> Result<Option<Narrowing>> {
        let is_telling = |(target, value): &(Scalar, Scalar)| {
            target.columns().next().is_some() && *value.kind() != ScalarKind::Literal(Value::Null)
        };
        let fixed = Vec::from_iter(targets.iter().cloned().zip(values).filter(is_telling));
        let may_be_null = |target: &Scalar| !query.is_never_null(target, self.columns);
        (!fixed.is_empty()).then(|| Narrowing::fixing(fixed, may_be_null)).transpose()
    }

    fn project_all(
        self,
        all: Vec<Traced<Narrowing>>,
        query: &Query,
        wanted: &[Scalar],
    ) -> Result<Vec<Traced<Values>>> {
        all.into_iter().map(|traced| self.project(traced, query, wanted)).collect()
    }

    fn scalars(self, ids: &[ColumnId]) -> Vec<Scalar> {
        ids.iter().map(|id| self.columns.scalar(*id)).collect()
    }
}
