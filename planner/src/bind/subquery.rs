//! WHERE, in which EXISTS and IN subqueries become semi and anti joins.

use scrollql_engine::{Operation, Result, Scalar, bail};
use scrollql_operators::JoinKind;
use sqlparser::ast::{self, BinaryOperator, Expr, InTarget, UnaryOperator};

use super::Binder;
use super::expression::EQUAL;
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
                query.add_source(self.subquery_source(&test).at(|| start_of(condition))?)
            }
            _ => {
                query.filters.extend(self.condition("WHERE", condition)?);
                Ok(())
            }
        }
    }

    fn subquery_source(&mut self, test: &SubqueryTest<'_>) -> Result<Source> {
        let needle = test.needle.map(|needle| self.expression(needle)).transpose()?;
        let mut inner = self.query(test.query)?;
        if needle.is_some() && inner.outputs.len() != 1 {
            bail!(
                Invalid,
                "the subquery of IN must select one column, not {}",
                inner.outputs.len()
            );
        }
        if inner.slice.is_none() {
            inner.order.clear();
        }
        let is_never_null = self.is_never_null_in(&inner, &inner.outputs[0].value);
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
        Ok(source)
    }

    /// Like `is_never_null`, for an output of a query whose scope has ended.
    pub(super) fn is_never_null_in(&self, query: &Query, value: &Scalar) -> bool {
        let source = value.as_column().and_then(|column| query.source_of(column));
        self.is_never_null(value) && source.is_none_or(|s| query.sources[s].kind == JoinKind::Inner)
    }
}
