//! A query, narrowed by parameters to the rows that a change can affect.

use scrollql_engine::{Comparison, Operation, Parameter, Result, Scalar, Value};
use scrollql_operators::JoinKind;

use crate::logical::{Columns, Output, Query, compare, is_null};

/// A condition on a query's rows. It depends on nothing but their values and its parameters, so it picks
/// out the same rows before a change and after it.
#[derive(Clone, Default)]
pub(crate) struct Narrowing {
    pub(super) terms: Vec<Scalar>,
    /// The terms to use instead when a parameter is NULL, if they differ.
    pub(super) null_terms: Option<Vec<Scalar>>,
    /// Whether the terms are on the query's groups.
    pub(super) is_on_groups: bool,
    /// A left join of the query, and which of its rows are meant.
    pub(super) left_join: Option<(usize, Joined)>,
    /// Expressions whose values the terms fix, each with its value.
    pub(super) fixed: Vec<(Scalar, Scalar)>,
}

#[derive(Clone, Copy)]
pub(super) enum Joined {
    Matched,
    Padded,
}

/// A query to be run with some parameters.
#[derive(Clone)]
pub(crate) struct StepQuery {
    pub(crate) parameters: Vec<Parameter>,
    pub(crate) query: Query,
    pub(crate) with_nulls: Option<Query>,
}

/// A parameter of the same type as a value.
pub(crate) fn parameter_for(parameter: &Parameter, value: &Scalar) -> Scalar {
    Scalar::parameter(parameter.clone(), value.clone().settled().data_type())
}

impl Narrowing {
    /// The rows in which each expression has its value, with NULL equal to NULL.
    pub(super) fn fixing(
        fixed: Vec<(Scalar, Scalar)>,
        may_be_null: impl Fn(&Scalar) -> bool,
    ) -> Result<Self> {
        let nullable = fixed.iter().filter(|(target, _)| may_be_null(target)).count();
        let mut terms = Vec::new();
        let mut null_terms = Vec::new();
        for (target, value) in &fixed {
            let equal = compare(target.clone(), Comparison::Equal, value.clone())?;
            null_terms.push(match nullable {
                _ if !may_be_null(target) => equal.clone(),
                1 if fixed.len() == 1 => is_null(target.clone())?,
                _ => {
                    let differ =
                        Scalar::call(Operation::IsDistinctFrom, [target.clone(), value.clone()])?;
                    Scalar::call(Operation::Not, [differ])?
                }
            });
            terms.push(equal);
        }
        Ok(Self {
            terms,
            null_terms: (nullable > 0).then_some(null_terms),
            fixed,
            ..Self::default()
        })
    }

    pub(super) fn by(terms: Vec<Scalar>) -> Self {
        Self { terms, ..Self::default() }
    }

    /// The rows of `query` that are meant, with other outputs.
    pub(crate) fn step(
        &self,
        query: &Query,
        outputs: &[Scalar],
        parameters: &[Parameter],
        columns: &Columns,
    ) -> Result<StepQuery> {
        let narrowed = |terms: &Vec<Scalar>| self.apply(query, terms, outputs, columns);
        Ok(StepQuery {
            parameters: parameters.to_vec(),
            query: narrowed(&self.terms)?,
            with_nulls: self.null_terms.as_ref().map(narrowed).transpose()?,
        })
    }

    fn apply(
        &self,
        query: &Query,
        terms: &[Scalar],
        outputs: &[Scalar],
        columns: &Columns,
    ) -> Result<Query> {
        let outputs = outputs.iter().map(|value| Output::hidden(value.clone().settled())).collect();
        let mut query = Query { outputs, order: Vec::new(), slice: None, ..query.clone() };
        match &mut query.grouping {
            Some(grouping) if self.is_on_groups => grouping.having.extend_from_slice(terms),
            _ => query.filters.extend_from_slice(terms),
        }
        match self.left_join {
            Some((position, Joined::Matched)) => query.join_inner(position),
            Some((position, Joined::Padded)) => {
                let mut source = query.sources.remove(position);
                let null =
                    |id| Scalar::literal(Value::Null).coerce(columns[id].field.data_type()).ok();
                query.substitute(|id| source.columns.contains(&id).then(|| null(id)).flatten())?;
                source.kind = JoinKind::Anti;
                query.sources.insert(position, source);
            }
            None => {}
        }
        Ok(query)
    }
}
