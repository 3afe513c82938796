//! WHERE, in which EXISTS and IN subqueries become semi and anti joins.

use scrollql_engine::{Comparison, Operation, Result, Scalar};
use scrollql_operators::JoinKind;
use sqlparser::ast::{self, BinaryOperator, Expr, InTarget, UnaryOperator};

use super::Binder;
use super::expression::{EQUAL, negated_if, operation};
use super::row_value::{require_same_length, row_items};
use crate::logical::{Query, Source, any_of};
use crate::parse::{At, start_of};
use crate::rewrite::Rule;

struct SubqueryTest<'e> {
    /// The value or the row that IN looks for. EXISTS has none.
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
            _ if let Some(test) =
                subquery_test(condition).filter(|_| self.hints.allows(Rule::SemiJoins)) =>
            {
                self.add_test(&test, query).at(|| start_of(condition))
            }
            Expr::BinaryOp { left, op, right }
                if let Ok(comparison @ Operation::Compare(_)) = operation(op)
                    && [left, right].iter().any(|side| matches!(***side, Expr::Subquery(_)))
                    && [left, right].iter().all(|side| row_items(side).is_none()) =>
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
        let needles = test.needle.map_or(Ok(Vec::new()), |needle| self.row(needle))?;
        let nested = match &needles[..] {
            [only] => self.of_one_column(test.query, Some(only))?,
            _ => self.nested(test.query)?,
        };
        if !needles.is_empty() {
            require_same_length(needles.len(), nested.query.outputs.len())?;
        }
        let never_null = Vec::from_iter(
            nested.query.outputs.iter().map(|own| self.is_never_null_in(&nested.query, &own.value)),
        );
        // No hash table or index answers an anti join that must also match on NULL.
        if let [needle] = &needles[..]
            && test.negated
            && nested.outer_columns.is_empty()
            && !(never_null[0] && self.is_never_null(needle))
        {
            query
                .filters
                .push(negated_if(true, self.any(needle.clone(), Comparison::Equal, nested)?)?);
            return Ok(());
        }
        let mut inner = nested.query;
        // One table with a WHERE is joined directly, so that its indexes can be used.
        let is_plain = inner.grouping.is_none() && inner.slice.is_none();
        let (mut source, candidates) = match inner.sources.as_slice() {
            [only] if is_plain && only.table().is_some() => {
                let (source, candidates) = (inner.sources.swap_remove(0), inner.values());
                (Source { on: inner.filters, ..source }, candidates)
            }
            _ => {
                let source = self.derived_source(inner);
                let candidates =
                    source.visible_columns().map(|id| self.columns.scalar(id)).collect();
                (source, candidates)
            }
        };
        for ((needle, candidate), is_never_null) in
            needles.into_iter().zip(candidates).zip(never_null)
        {
            // NOT IN is also untrue when any comparison is unknown.
            let sides = [(&needle, self.is_never_null(&needle)), (&candidate, is_never_null)];
            let unknowns = sides.into_iter().filter(|(_, never_null)| test.negated && !never_null);
            let unknowns =
                unknowns.map(|(side, _)| Scalar::call(Operation::IsNull, [side.clone()]));
            let mut ways: Vec<_> = unknowns.collect::<Result<_>>()?;
            ways.push(Scalar::call(EQUAL, [needle, candidate])?);
            source.on.push(any_of(ways)?);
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
