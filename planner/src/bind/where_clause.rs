//! WHERE, in which EXISTS and IN subqueries become semi and anti joins.

use scrollql_engine::{Comparison, Operation, Result, Scalar};
use scrollql_operators::JoinKind;
use sqlparser::ast::{self, BinaryOperator, Expr, InTarget, UnaryOperator};

use super::Binder;
use super::expression::{EQUAL, negated_if, operation};
use super::row_value::{require_same_length, row_items};
use crate::hints::Rule;
use crate::logical::{Query, Source, any_of, is_null};
use crate::parse::{At, start_of};

struct SubqueryTest<'e> {
    /// The value or the row that IN looks for. EXISTS has none.
    needle: Option<&'e Expr>,
    query: &'e ast::Query,
    negated: bool,
}

/// The rows of its subquery that an anti join for NOT IN is to look for.
#[derive(Clone, Copy, PartialEq)]
enum Matches {
    All,
    /// Those with a NULL, once another join has looked for the equal ones.
    Incomplete,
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
                self.add_test(&test, Matches::All, query).at(|| start_of(condition))
            }
            Expr::BinaryOp { left, op, right }
                if let Ok(comparison @ Operation::Compare(_)) = operation(op)
                    && [left, right].iter().any(|side| matches!(***side, Expr::Subquery(_)))
                    && [left, right].iter().all(|side| row_items(side).is_none()) =>
            {
                let mut compare = || {
                    let sides = [self.comparand(left)?, self.comparand(right)?];
                    self.compare(comparison.clone(), sides)
                };
                query.filters.push(compare().at(|| start_of(condition))?);
                Ok(())
            }
            Expr::BinaryOp { left, op, right }
                if let (Ok(Operation::Compare(comparison)), Expr::Subquery(subquery)) =
                    (operation(op), &**right)
                    && row_items(left).is_some()
                    && self.hints.allows(Rule::RowSubqueries)
                    && let Some(values) =
                        self.row_comparand(subquery).at(|| start_of(condition))? =>
            {
                let mut compare =
                    || self.row(left).and_then(|row| self.compare_rows(&row, comparison, &values));
                query.filters.extend(compare().at(|| start_of(condition))?.into_conjuncts());
                Ok(())
            }
            _ => {
                query.filters.extend(self.condition("WHERE", condition)?);
                Ok(())
            }
        }
    }

    fn add_test(
        &mut self,
        test: &SubqueryTest<'_>,
        matches: Matches,
        query: &mut Query,
    ) -> Result<()> {
        let needles = test.needle.map_or(Ok(Vec::new()), |needle| self.row(needle))?;
        let nested = match &needles[..] {
            [only] => self.of_one_column(test.query, Some(only))?,
            _ => self.nested(test.query)?,
        };
        if !needles.is_empty() {
            require_same_length(needles.len(), nested.query.outputs.len())?;
        }
        let never_null = Vec::from_iter(
            nested
                .query
                .outputs
                .iter()
                .map(|output| self.is_never_null_in(&nested.query, &output.value)),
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
                let source = inner.sources.swap_remove(0);
                let candidates = inner.values();
                (Source { on: inner.filters, ..source }, candidates)
            }
            _ => {
                let source = self.derived_source(inner);
                let candidates =
                    source.visible_columns().map(|id| self.columns.scalar(id)).collect();
                (source, candidates)
            }
        };
        source.kind = if test.negated { JoinKind::Anti } else { JoinKind::Semi };
        let nulls = |values: &[Scalar], never_null: &[bool]| {
            let nullable =
                values.iter().zip(never_null).filter(|(_, never)| test.negated && !**never);
            nullable.map(|(value, _)| is_null(value.clone())).collect::<Result<Vec<_>>>()
        };
        let has_value = Vec::from_iter(needles.iter().map(|needle| self.is_never_null(needle)));
        let in_needle = nulls(&needles, &has_value)?;
        let in_candidate = nulls(&candidates, &never_null)?;
        // NOT IN is also untrue when any comparison is unknown. Such matches cannot be hashed, so
        // for a row they are looked for apart from the equal ones, and only where there is a NULL.
        let is_split = needles.len() > 1 && matches == Matches::All;
        for (at, (needle, candidate)) in needles.into_iter().zip(candidates).enumerate() {
            let sides = [needle, candidate];
            let unknowns = if is_split {
                Vec::new()
            } else {
                nulls(&sides, &[has_value[at], never_null[at]])?
            };
            source.on.push(any_of([unknowns, vec![self.compare(EQUAL, sides)?]].concat())?);
        }
        if matches == Matches::Incomplete {
            source.on.push(any_of(in_candidate.clone())?);
        }
        query.add_source(source)?;
        if is_split && !in_candidate.is_empty() {
            self.add_test(test, Matches::Incomplete, query)?;
        }
        if let Some(needle) = test.needle.filter(|_| is_split && !in_needle.is_empty()) {
            let is_absent = negated_if(true, self.row_in_query(needle, test.query)?)?;
            query.filters.push(any_of(vec![negated_if(true, any_of(in_needle)?)?, is_absent])?);
        }
        Ok(())
    }

    /// Like `is_never_null`, for an output of a query whose scope has ended.
    pub(super) fn is_never_null_in(&self, query: &Query, value: &Scalar) -> bool {
        let source = value.as_column().and_then(|column| query.source_of(column));
        self.is_never_null(value) && source.is_none_or(|s| query.sources[s].kind == JoinKind::Inner)
    }
}
