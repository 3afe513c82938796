//! Following a change out of a subquery, or out of a part of a query of which nothing can be said.

use scrollql_engine::{Comparison, Result, Scalar, ScalarKind, Value};

use super::{Traced, Tracer, body_of, columns_in, each, meeting, with_values};
use crate::keep::Narrowing;
use crate::logical::{Query, Relation, Source, Subquery, Test, any_of, compare, is_null};

/// A use of a subquery, or of the parameter that an init plan gives.
struct Call<'a> {
    query: &'a Query,
    subquery: Option<&'a Subquery>,
    arguments: Vec<Scalar>,
}

impl<'a> Tracer<'a> {
    /// The rows for which a change can affect the subqueries in some expressions.
    pub(super) fn expressions<'s>(
        self,
        values: impl IntoIterator<Item = &'s Scalar>,
    ) -> Result<Vec<Traced<Narrowing>>> {
        let mut traced = Vec::new();
        for Call { query, subquery, arguments } in self.calls_in(values) {
            let formals = subquery.map_or(&[][..], |subquery| &subquery.formals);
            let is_in =
                subquery.is_some_and(|subquery| subquery.test == Test::Any(Comparison::Equal));
            let needle = formals.last().filter(|_| is_in).map(|id| self.columns.scalar(*id));
            let outside = |terms: Vec<Scalar>| -> Result<_> {
                let mut terms = with_values(&terms, formals, &arguments)?;
                terms.retain(|term| self.is_pure(term));
                Ok(terms)
            };
            traced.extend(each(self.correlated(query, needle)?, |narrowing| {
                let null_terms = narrowing.null_terms.map(outside).transpose()?;
                Ok(meeting(outside(narrowing.terms)?)
                    .map(|narrowing| Narrowing { null_terms, ..narrowing }))
            })?);
        }
        Ok(traced)
    }

    /// The outer rows for which a change can affect a query. `needle` is what IN looks for in its result.
    pub(super) fn correlated(
        self,
        query: &Query,
        needle: Option<Scalar>,
    ) -> Result<Vec<Traced<Narrowing>>> {
        let outer = query.outer_columns(self.columns);
        let mut body = body_of(query);
        let mut terms = Vec::from_iter(
            body.filters.extract_if(.., |term| term.columns().any(|id| outer.contains(&id))),
        );
        if !body.outer_columns(self.columns).is_empty() {
            return self.anything_in_query(query);
        }
        let beyond_body = Query { filters: terms.clone(), sources: Vec::new(), ..query.clone() };
        let mut traced = self.anything_in_query(&beyond_body)?;

        terms.retain(|term| self.is_pure(term));
        let is_plain = query.grouping.is_none() && query.slice.is_none();
        let haystack = query.outputs.first().map(|output| &output.value).filter(|value| {
            is_plain
                && needle.is_some()
                && self.is_pure(value)
                && value.columns().all(|id| !outer.contains(&id))
        });
        let ids = columns_in(&terms, |id| !outer.contains(&id));
        let wanted = Vec::from_iter(self.scalars(&ids).into_iter().chain(haystack.cloned()));
        let changed = self.project_all(self.body(&body)?, &body, &wanted)?;
        traced.extend(each(changed, |values| {
            let terms = with_values(&terms, &ids, &values)?;
            let (Some(needle), Some(value)) = (&needle, values.get(ids.len())) else {
                return Ok(meeting(terms));
            };
            // A NULL on either side can turn the answer for any value of the other.
            if let ScalarKind::Literal(Value::Null) = value.kind() {
                return Ok(meeting(terms));
            }
            let is_found = compare(needle.clone(), Comparison::Equal, value.clone())?;
            let narrower =
                [terms.clone(), vec![any_of(vec![is_found, is_null(needle.clone())?])?]].concat();
            Ok(Some(Narrowing { null_terms: Some(terms), ..Narrowing::by(narrower) }))
        })?);
        Ok(traced)
    }

    /// Whether a value reads no table.
    pub(super) fn is_pure(self, value: &Scalar) -> bool {
        self.calls_in([value]).is_empty()
    }

    /// Every occurrence of a table in a source, with nothing said of what it affects.
    pub(super) fn anything_in<T>(self, source: &Source) -> Result<Vec<Traced<T>>> {
        if source.table().is_some() {
            return each(self.source(source, &[])?, |_| Ok(None));
        }
        let values: Vec<&Scalar> = match &source.relation {
            Relation::Values(rows) => rows.iter().flatten().collect(),
            Relation::Series(arguments) => arguments.iter().collect(),
            Relation::Window(window) => {
                window.calls.iter().flat_map(|call| &call.arguments).collect()
            }
            _ => Vec::new(),
        };
        let mut traced = self.anything_under(values)?;
        for query in source.relation.queries() {
            traced.extend(self.anything_in_query(query)?);
        }
        Ok(traced)
    }

    pub(super) fn anything_in_query<T>(self, query: &Query) -> Result<Vec<Traced<T>>> {
        let joins = query.sources.iter().flat_map(|source| &source.on);
        let slice = query.slice.iter().flat_map(|slice| [&slice.offset, &slice.limit]);
        let mut traced = self.anything_under(query.own_expressions().chain(joins).chain(slice))?;
        for source in &query.sources {
            traced.extend(self.anything_in(source)?);
        }
        Ok(traced)
    }

    fn anything_under<'s, T>(
        self,
        values: impl IntoIterator<Item = &'s Scalar>,
    ) -> Result<Vec<Traced<T>>> {
        let mut traced = Vec::new();
        for call in self.calls_in(values) {
            traced.extend(self.anything_in_query(call.query)?);
        }
        Ok(traced)
    }

    fn calls_in<'s>(self, values: impl IntoIterator<Item = &'s Scalar>) -> Vec<Call<'a>> {
        let mut calls = Vec::new();
        let mut pending = Vec::from_iter(values);
        while let Some(value) = pending.pop() {
            if let Some((subquery, arguments)) = self.columns.as_subquery(value) {
                calls.push(Call {
                    query: &subquery.query,
                    subquery: Some(subquery),
                    arguments: arguments.to_vec(),
                });
            }
            match value.kind() {
                ScalarKind::Call(_, arguments) => pending.extend(arguments),
                ScalarKind::Parameter(parameter) => {
                    let init_plans =
                        self.columns.init_plans.iter().filter(|plan| plan.parameter == *parameter);
                    calls.extend(init_plans.map(|plan| Call {
                        query: &plan.query,
                        subquery: None,
                        arguments: Vec::new(),
                    }));
                }
                _ => {}
            }
        }
        calls
    }
}
