//! Subqueries in expressions.

use scrollql_engine::{Comparison, DataType, Operation, Parameter, Result, Scalar, bail};
use sqlparser::ast::{self, BinaryOperator, Expr, InTarget};

use super::expression::{negated_if, operation};
use super::{Binder, unsupported};
use crate::logical::{ColumnId, ColumnSet, InitPlan, Query, Test};

/// A bound subquery, and the columns of enclosing queries that it mentions.
pub(super) struct Nested {
    pub(super) query: Query,
    pub(super) outer_columns: Vec<ColumnId>,
    /// `None` if the query was reshaped, so that its syntax does not say what it computes.
    syntax: Option<ast::Query>,
}

fn opposite(comparison: Comparison) -> Comparison {
    match comparison {
        Comparison::Equal => Comparison::NotEqual,
        Comparison::NotEqual => Comparison::Equal,
        Comparison::Less => Comparison::GreaterOrEqual,
        Comparison::LessOrEqual => Comparison::Greater,
        Comparison::Greater => Comparison::LessOrEqual,
        _ => Comparison::Less,
    }
}

impl Binder<'_> {
    /// Gives `None` for an expression of any other kind.
    pub(super) fn subquery(&mut self, expression: &Expr) -> Result<Option<Scalar>> {
        Ok(Some(match expression {
            Expr::Subquery(query) => {
                let nested = self.of_one_column(query, None)?;
                self.call_of(nested, Test::Value, None)?
            }
            Expr::Exists { subquery, negated } => {
                let mut nested = self.nested(subquery)?;
                nested.query.outputs.clear();
                negated_if(
                    !negated,
                    Scalar::call(Operation::IsNull, [self.call_of(nested, Test::Exists, None)?])?,
                )?
            }
            Expr::In { expr, target: InTarget::Subquery(query), negated, global: false } => {
                let needle = self.expression(expr)?;
                let nested = self.of_one_column(query, Some(&needle))?;
                negated_if(*negated, self.any(needle, Comparison::Equal, nested)?)?
            }
            Expr::AnyOp { left, compare_op, right, .. } => {
                self.quantified(left, compare_op, right, |same| same)?
            }
            Expr::AllOp { left, compare_op, right } => {
                negated_if(true, self.quantified(left, compare_op, right, opposite)?)?
            }
            _ => return Ok(None),
        }))
    }

    /// One side of a comparison that is a term of WHERE. An uncorrelated subquery there is an init plan.
    pub(super) fn comparand(&mut self, side: &Expr) -> Result<Scalar> {
        let Expr::Subquery(query) = side else { return self.expression(side) };
        let nested = self.of_one_column(query, None)?;
        if !nested.outer_columns.is_empty() {
            return self.call_of(nested, Test::Value, None);
        }
        Ok(self.init_plan(nested.query))
    }

    /// The values of a subquery that a term of WHERE compares with a row, each from an init plan. `None` if it is
    /// correlated.
    pub(super) fn row_comparand(&mut self, query: &ast::Query) -> Result<Option<Vec<Scalar>>> {
        let Nested { mut query, outer_columns, .. } = self.nested(query)?;
        if !outer_columns.is_empty()
            || query.outputs.iter().any(|output| output.value.data_type().is_none())
        {
            return Ok(None);
        }
        // The plans must all choose the same row.
        if query.slice.is_some() {
            query.order = query.total_order(&self.columns);
        }
        let outputs = std::mem::take(&mut query.outputs).into_iter();
        Ok(Some(
            outputs
                .map(|output| self.init_plan(Query { outputs: vec![output], ..query.clone() }))
                .collect(),
        ))
    }

    fn init_plan(&mut self, query: Query) -> Scalar {
        let parameter =
            Parameter::unique(&format!("subquery{}", self.columns.init_plans.len() + 1));
        let value = Scalar::parameter(parameter.clone(), query.outputs[0].value.data_type());
        self.columns.init_plans.push(InitPlan { parameter, query });
        value
    }

    pub(super) fn nested(&mut self, query: &ast::Query) -> Result<Nested> {
        let nested = self.reshaped(query, |_, query| Ok(query))?;
        Ok(Nested { syntax: Some(query.clone()), ..nested })
    }

    /// The one value of a query that `reshape` makes of a subquery, with what was bound before it.
    pub(super) fn value_of(
        &mut self,
        query: &ast::Query,
        reshape: impl FnOnce(&mut Self, Query) -> Result<Query>,
    ) -> Result<Scalar> {
        let nested = self.reshaped(query, reshape)?;
        self.call_of(nested, Test::Value, None)
    }

    fn reshaped(
        &mut self,
        query: &ast::Query,
        reshape: impl FnOnce(&mut Self, Query) -> Result<Query>,
    ) -> Result<Nested> {
        self.made_nested(|binder| {
            let query = binder.query(query)?;
            reshape(binder, query)
        })
    }

    pub(super) fn made_nested(
        &mut self,
        make: impl FnOnce(&mut Self) -> Result<Query>,
    ) -> Result<Nested> {
        if self.scopes.is_empty() {
            return unsupported("a subquery in this place");
        }
        let first = self.columns.len();
        let mut query = make(self)?;
        let mut mentions = ColumnSet::new();
        if query.slice.is_none() {
            query.order.clear();
        }
        query.collect_mentions(&mut mentions);
        mentions.retain(|id| {
            *id < first && !self.columns.subqueries.contains_key(id)
                || self.scopes.iter().any(|scope| scope.has_aggregate(*id))
        });
        Ok(Nested { query, outer_columns: Vec::from_iter(mentions), syntax: None })
    }

    /// `beside` is the value that the column will be compared with, if that is known.
    pub(super) fn of_one_column(
        &mut self,
        query: &ast::Query,
        beside: Option<&Scalar>,
    ) -> Result<Nested> {
        let mut nested = self.nested(query)?;
        let [only] = &mut nested.query.outputs[..] else {
            bail!(
                Invalid,
                "this subquery must select one column, not {}",
                nested.query.outputs.len()
            );
        };
        // A bare NULL with nothing to go by may stand beside a number, the commonest need.
        if only.value.data_type().is_none() {
            let data_type = beside.and_then(Scalar::data_type).unwrap_or(DataType::Integer);
            only.value = only.value.clone().coerce(data_type)?;
        }
        Ok(nested)
    }

    fn quantified(
        &mut self,
        left: &Expr,
        operator: &BinaryOperator,
        right: &Expr,
        turn: fn(Comparison) -> Comparison,
    ) -> Result<Scalar> {
        let Operation::Compare(comparison) = operation(operator)? else {
            return unsupported("ANY or ALL after anything but a comparison");
        };
        let needle = self.expression(left)?;
        let Expr::Subquery(query) = right else {
            return self.any_of_list(needle, turn(comparison), right);
        };
        let nested = self.of_one_column(query, Some(&needle))?;
        self.any(needle, turn(comparison), nested)
    }

    pub(super) fn any(
        &mut self,
        needle: Scalar,
        comparison: Comparison,
        mut nested: Nested,
    ) -> Result<Scalar> {
        let item = &mut nested.query.outputs[0].value;
        let mut sides = Scalar::unify(self.comparable([needle, item.clone()])?)?;
        *item = sides.remove(1);
        self.call_of(nested, Test::Any(comparison), sides.pop())
    }

    fn call_of(
        &mut self,
        Nested { query, outer_columns, syntax }: Nested,
        test: Test,
        needle: Option<Scalar>,
    ) -> Result<Scalar> {
        let arguments: Vec<_> = outer_columns.iter().map(|id| self.columns.scalar(*id)).collect();
        // One that is written twice is one expression, so it can be both grouped by and selected.
        let is_same = |call: &&Scalar| {
            self.columns.as_subquery(call).is_some_and(|(known, given)| {
                known.test == test && given.iter().eq(arguments.iter().chain(&needle))
            })
        };
        let earlier = syntax.as_ref().and_then(|syntax| self.subqueries.get(syntax));
        if let Some(call) = earlier.filter(is_same) {
            return Ok(call.clone());
        }
        let call =
            self.columns.add_subquery(query, test, &outer_columns, Vec::from_iter(needle))?;
        if let Some(syntax) = syntax {
            self.subqueries.entry(syntax).or_insert(call.clone());
        }
        Ok(call)
    }
}
