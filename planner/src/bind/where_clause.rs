//! WHERE, in which EXISTS and IN subqueries become semi and anti joins.

use scrollql_engine::{Comparison, Operation, Result, Scalar};
use scrollql_operators::JoinKind;
use sqlparser::ast::{self, BinaryOperator, Expr, InTarget, UnaryOperator};

use super::Binder;
use super::expression::{EQUAL, negated_if, operation};
use crate::logical::{Query, Source};
use crate::parse::{At, start_of};

struct SubqueryTest<'e> {
    /// The value that IN looks for. EXISTS has none.
    needle: Option<&'e Expr>,
    query: &'e ast::Query,
    negated: bool,
}

fn subquery_test(term: &Expr) -> Option<SubqueryTest<'_>> {
    match term {
        Expr::Exists { subquery, negated } => {
            Some(SubqueryTest { needle: None, query: subquery, negated: *negated })
        }
        Expr::In { expr, target: InTarget::Subquery(query), negated, global: false } => {
            Some(SubqueryTest { needle: Some(expr), query, negated: *negated })
        }
        Expr::Nested(inner) => subquery_test(inner),
        Expr::UnaryOp { op: UnaryOperator::Not, expr } => {
            subquery_test(expr).map(|test| SubqueryTest { negated: !test.negated, ..test })
        }
        _ => None,
    }
}

impl Binder<'_> {
    pub(super) fn where_clause(&mut self, condition: &Expr, query: &mut Query) -> Result<()> {
        match condition {
            Expr::Nested(inner) => self.where_clause(inner, query),
            Expr::BinaryOp { left, op: BinaryOperator::And, right } => {
                self.where_clause(left, query)?;
                self.where_clause(right, query)
            }
            _ if let Some(test) = subquery_test(condition) => {
                self.add_test(&test, query).at(|| start_of(condition))
            }
            Expr::BinaryOp { left, op, right }
                if let Ok(comparison @ Operation::Compare(_)) = operation(op)
                    && [left, right].iter().any(|side| matches!(***side, Expr::Subquery(_))) =>
            {
                let mut compare = || {
                    Scalar::call(
                        comparison.clone(),
                        [self.comparand(left)?, self.comparand(right)?],
                    )
                };
                query.filters.push(compare().at(|| start_of(condition))?);
                Ok(())
            }
            _ => {
                query.filters.extend(self.condition("WHERE", condition)?);
                Ok(())
            }
        }
    }

    fn add_test(&mut self, test: &SubqueryTest<'_>, query: &mut Query) -> Result<()> {
        let needle = test.needle.map(|needle| self.expression(needle)).transpose()?;
        let nested = if needle.is_some() {
            self.of_one_column(test.query, needle.as_ref())
        } else {
            self.nested(test.query)
        }?;
        let is_never_null = self.is_never_null_in(&nested.query, &nested.query.outputs[0].value);
        // No hash table or index answers an anti join that must also match on NULL.
        if let Some(needle) = &needle
            && test.negated
            && nested.outer_columns.is_empty()
            && !(is_never_null && self.is_never_null(needle))
        {
            query
                .filters
                .push(negated_if(true, self.any(needle.clone(), Comparison::Equal, nested)?)?);
            return Ok(());
        }
        let mut inner = nested.query;
        // One table with a WHERE is joined directly, so that its indexes can be used.
        let is_plain = inner.grouping.is_none() && inner.slice.is_none();
        let (mut source, candidate) = match inner.sources.as_slice() {
            [only] if is_plain && only.table().is_some() => {
                let source = inner.sources.swap_remove(0);
                (Source { on: inner.filters, ..source }, inner.outputs.swap_remove(0).value)
            }
            _ => {
                let source = self.derived_source(inner, None)?;
                let candidate = self.columns.scalar(source.id(0));
                (source, candidate)
            }
        };
        if let Some(needle) = needle {
            // NOT IN is also untrue when any comparison is unknown.
            let sides = [(&needle, self.is_never_null(&needle)), (&candidate, is_never_null)];
            let unknowns = sides.into_iter().filter(|(_, never_null)| test.negated && !never_null);
            let unknowns =
                unknowns.map(|(side, _)| Scalar::call(Operation::IsNull, [side.clone()]));
            let mut ways: Vec<_> = unknowns.collect::<Result<_>>()?;
            ways.push(Scalar::call(EQUAL, [needle, candidate])?);
            source.on.push(if ways.len() == 1 {
                ways.remove(0)
            } else {
                Scalar::call(Operation::Or, ways)?
            });
        }
        source.kind = if test.negated { JoinKind::Anti } else { JoinKind::Semi };
        query.add_source(source)
    }

    /// Like `is_never_null`, for an output of a query whose scope has ended.
    pub(super) fn is_never_null_in(&self, query: &Query, value: &Scalar) -> bool {
        let source = value.as_column().and_then(|column| query.source_of(column));
        self.is_never_null(value) && source.is_none_or(|s| query.sources[s].kind == JoinKind::Inner)
    }
}
