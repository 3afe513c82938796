//! Following a change through FROM and WHERE.

use std::sync::Arc;

use scrollql_engine::{Comparison, Operation, Parameter, Result, Scalar, ScalarKind, Value};
use scrollql_operators::JoinKind;

use super::{Traced, Tracer, Trail, Values, columns_in, each, meeting, with_values};
use crate::keep::narrowing::{Joined, Narrowing, parameter_for};
use crate::logical::{ColumnId, Query, Relation, Source, any_of, is_null};

impl Tracer<'_> {
    /// The same as [`rows`](Self::rows), for FROM and WHERE.
    pub(super) fn body(self, query: &Query) -> Result<Vec<Traced<Narrowing>>> {
        let mut traced = self.expressions(&query.filters)?;
        for (position, source) in query.sources.iter().enumerate() {
            // What a join rejects shows in no row, so a narrowing cannot test its columns.
            let without_source = |narrowing: Narrowing| {
                let is_of_rows =
                    |term: &Scalar| term.columns().all(|id| !source.columns.contains(&id));
                let is_usable = narrowing
                    .terms
                    .iter()
                    .chain(narrowing.null_terms.iter().flatten())
                    .all(is_of_rows);
                Ok(is_usable.then_some(narrowing))
            };
            traced.extend(each(self.expressions(&source.on)?, without_source)?);
            let is_lateral = source
                .relation
                .queries()
                .iter()
                .any(|nested| !nested.outer_columns(self.columns).is_empty());
            match (&source.relation, source.kind) {
                (Relation::Query(nested), _) if is_lateral => {
                    traced.extend(self.correlated(nested, None)?)
                }
                _ if is_lateral => traced.extend(self.anything_in(source)?),
                (_, JoinKind::Inner) => traced.extend(self.matched(query, source)?),
                (_, JoinKind::Left) => {
                    let among = |joined| {
                        move |narrowing| {
                            Ok(Some(Narrowing { left_join: Some((position, joined)), ..narrowing }))
                        }
                    };
                    traced.extend(each(self.matched(query, source)?, among(Joined::Matched))?);
                    traced.extend(each(self.joined_with(source)?, among(Joined::Padded))?);
                }
                _ => traced.extend(self.joined_with(source)?),
            }
        }
        Ok(traced)
    }

    /// The rows of a query that have a changed row of one of its sources.
    fn matched(self, query: &Query, source: &Source) -> Result<Vec<Traced<Narrowing>>> {
        let ids = match &source.relation {
            Relation::Window(window) => {
                Vec::from_iter(window.partition.iter().filter_map(|key| key.value.as_column()))
            }
            _ => source.identity.iter().map(|key| key.column).collect(),
        };
        let mut traced = self.source(source, &ids)?;
        let is_table = source.table().is_some();
        traced.iter_mut().filter(|_| is_table).for_each(|traced| traced.trail.needs_row = true);
        let targets = self.scalars(&ids);
        each(traced, |values| match is_table {
            true => Narrowing::fixing(targets.iter().cloned().zip(values).collect(), |_| false)
                .map(Some),
            false => self.fixing(query, &targets, values),
        })
    }

    /// The rows that meet a source's ON condition with one of its changed rows.
    fn joined_with(self, source: &Source) -> Result<Vec<Traced<Narrowing>>> {
        let terms = Vec::from_iter(source.on.iter().filter(|term| self.is_pure(term)).cloned());
        let ids = columns_in(&terms, |id| source.columns.contains(&id));
        each(self.source(source, &ids)?, |values| {
            let terms = with_values(&terms, &ids, &values)?;
            let seekable = terms
                .iter()
                .map(|term| assuming_values(term, &values))
                .collect::<Result<Vec<_>>>()?;
            let null_terms = (seekable != terms).then_some(terms);
            Ok(meeting(seekable).map(|narrowing| Narrowing { null_terms, ..narrowing }))
        })
    }

    /// The values that some columns have in the changed rows of a source, which is not lateral.
    pub(super) fn source(
        self,
        source: &Source,
        wanted: &[ColumnId],
    ) -> Result<Vec<Traced<Values>>> {
        let position = |id: &ColumnId| id - source.columns.start;
        let of_query = |query: &Query, wanted: &[ColumnId]| {
            let outputs =
                Vec::from_iter(wanted.iter().map(|id| query.outputs[position(id)].value.clone()));
            self.project_all(self.rows(query)?, query, &outputs)
        };
        match &source.relation {
            Relation::Table(stored) => {
                let parameters =
                    Vec::from_iter(wanted.iter().map(|_| Parameter::unique("changed")));
                let values = parameters
                    .iter()
                    .zip(wanted)
                    .map(|(parameter, id)| parameter_for(parameter, &self.columns.scalar(*id)));
                let found = Some(values.collect());
                let trail = Trail {
                    table: Arc::clone(&stored.table),
                    watched: self.mentions.range(source.columns.clone()).map(position).collect(),
                    arguments: wanted.iter().map(position).collect(),
                    needs_row: false,
                    steps: Vec::new(),
                    parameters,
                };
                Ok(vec![Traced { trail, found }])
            }
            Relation::Query(query) => of_query(query, wanted),
            Relation::Union(branches) => {
                let traced = branches.iter().map(|branch| of_query(branch, wanted));
                Ok(traced.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
            }
            Relation::Window(window) => {
                let partition =
                    Vec::from_iter(window.partition.iter().filter_map(|key| key.value.as_column()));
                let alone = Source { kind: JoinKind::Inner, on: Vec::new(), ..source.clone() };
                let alone = Query { sources: vec![alone], ..Query::default() };
                let targets = self.scalars(&partition);
                let mut traced = each(of_query(&window.input, &partition)?, |values| {
                    self.fixing(&alone, &targets, values)
                })?;
                let arguments = window.calls.iter().flat_map(|call| &call.arguments);
                traced.extend(each(self.expressions(arguments)?, |_| Ok(None))?);
                self.project_all(traced, &alone, &self.scalars(wanted))
            }
            _ => self.anything_in(source),
        }
    }
}

/// NOT IN joins on `(a = b) IS DISTINCT FROM FALSE`, for which no index can be searched. If `b` is one of
/// some values that are known not to be NULL, that is `a = b OR a IS NULL`.
fn assuming_values(term: &Scalar, values: &[Scalar]) -> Result<Scalar> {
    if let ScalarKind::Call(Operation::IsDistinctFrom, sides) = term.kind()
        && matches!(sides[1].kind(), ScalarKind::Literal(Value::Boolean(false)))
        && let ScalarKind::Call(Operation::Compare(Comparison::Equal), operands) = sides[0].kind()
        && matches!(operands[1].kind(), ScalarKind::Parameter(_))
        && values.contains(&operands[1])
    {
        return any_of(vec![sides[0].clone(), is_null(operands[0].clone())?]);
    }
    Ok(term.clone())
}
