//! Subqueries that are used as values.
//!
//! Such a subquery stands in an expression as a call of an opaque function, whose arguments are the
//! outer values that it uses. So it can be moved, copied and grouped by like any other expression.
//! The first argument is a column that belongs to no source and only tells which subquery it is.

use scrollql_engine::{
    Arena, Comparison, DataType, Field, Function, Operation, Parameter, Result, Scalar,
    ScalarFunction, ScalarKind, Signature, ValueRef, bail,
};

use crate::logical::{ColumnId, Columns, Query};

#[derive(Clone)]
pub(crate) struct Subquery {
    pub(crate) query: Query,
    pub(crate) test: Test,
    /// The columns by which the query refers to the call's arguments.
    pub(crate) formals: Vec<ColumnId>,
    pub(crate) unnested: Option<Unnested>,
}

impl Subquery {
    /// Those of a call's arguments that make the query run again. The rows that ANY has read serve for
    /// every needle.
    pub(crate) fn correlated<'a>(&self, arguments: &'a [Scalar]) -> &'a [Scalar] {
        &arguments[..arguments.len() - usize::from(matches!(self.test, Test::Any(_)))]
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Test {
    /// The only column of the only row.
    Value,
    /// True, or NULL if there is no row.
    Exists,
    /// Whether the last argument compares so with any row.
    Any(Comparison),
    /// How many rows sort before the last arguments, of which there is one for each key of the query's order.
    Rank,
}

/// A correlated aggregate, computed for all its outer values at once.
#[derive(Clone)]
pub(crate) struct Unnested {
    /// Uncorrelated, and grouped by what the formals were equated with.
    pub(crate) query: Query,
    /// For each group key, the expression of the formals that it must equal.
    pub(crate) keys: Vec<Scalar>,
    /// The subquery's value, from the aggregates of a group or from NULLs.
    pub(crate) value: Scalar,
}

/// An uncorrelated subquery that is run once before its statement, so that an index can be searched
/// for its value.
#[derive(Clone)]
pub(crate) struct InitPlan {
    pub(crate) parameter: Parameter,
    pub(crate) query: Query,
}

struct Opaque(DataType);

impl ScalarFunction for Opaque {
    fn name(&self) -> &str {
        "subquery"
    }

    fn signature(&self, arguments: &[Option<DataType>]) -> Result<Signature> {
        Ok(Signature::new(
            Vec::from_iter(arguments.iter().map(|given| given.unwrap_or(DataType::Text))),
            self.0,
        ))
    }

    fn call<'a>(&self, _: &[ValueRef<'a>], _: &'a Arena) -> Result<ValueRef<'a>> {
        bail!(Contract, "the planner left a subquery in an expression")
    }
}

impl Columns {
    /// A call of a query that uses the `outer` columns, which must be in order. `compared` are the arguments that
    /// the test takes beside them.
    pub(crate) fn add_subquery(
        &mut self,
        mut query: Query,
        test: Test,
        outer: &[ColumnId],
        compared: Vec<Scalar>,
    ) -> Result<Scalar> {
        let mut formals =
            Vec::from_iter(outer.iter().map(|id| self.add(self[*id].field.clone(), true)));
        query.substitute(|id| Some(self.scalar(formals[outer.binary_search(&id).ok()?])))?;
        for value in &compared {
            formals.push(
                self.add(Field::new("value", value.data_type().unwrap_or(DataType::Text)), true),
            );
        }
        let data_type = match test {
            Test::Value => query.outputs[0].value.data_type().unwrap_or(DataType::Boolean),
            Test::Exists | Test::Any(_) => DataType::Boolean,
            Test::Rank => DataType::Integer,
        };
        let id = self.add(Field::new("subquery", data_type), true);
        self.subqueries.insert(id, Subquery { query, test, formals, unnested: None });
        let arguments =
            std::iter::once(&id).chain(outer).map(|id| self.scalar(*id)).chain(compared);
        Scalar::call(
            Operation::Function(Function::new(Opaque(data_type))),
            Vec::from_iter(arguments),
        )
    }

    pub(crate) fn has_subquery(&self, value: &Scalar) -> bool {
        !self.subqueries.is_empty() && value.columns().any(|id| self.subqueries.contains_key(&id))
    }

    /// The subquery and its arguments, if the expression is just a call of one.
    pub(crate) fn as_subquery<'v>(&self, value: &'v Scalar) -> Option<(&Subquery, &'v [Scalar])> {
        let ScalarKind::Call(Operation::Function(_), arguments) = value.kind() else { return None };
        let (first, rest) = arguments.split_first()?;
        Some((self.subqueries.get(&first.as_column()?)?, rest))
    }
}
