//! Cutting out the parts of a query that can have no rows.
//!
//! Clients ask about triggers, policies and publications with arrays and other syntax that the engine lacks. There are
//! no such objects, so a SELECT that needs a row of one of their tables is empty, whatever else it says.

use std::convert::Infallible;
use std::ops::ControlFlow;

use scrollql::storage::Catalog;
use sqlparser::ast::{
    Expr, JoinOperator, Query, Select, SelectItem, SetExpr, TableFactor, TableWithJoins, Visit,
    VisitMut, Visitor, VisitorMut,
};

use super::rewriter::{catalog_table_name, column_name, function_name};
use super::tables::ALWAYS_EMPTY;

/// Each of these makes a row of no rows.
const AGGREGATES: [&str; 12] = [
    "array_agg",
    "avg",
    "bool_and",
    "bool_or",
    "count",
    "every",
    "json_agg",
    "jsonb_agg",
    "max",
    "min",
    "string_agg",
    "sum",
];

pub(super) fn prune(query: &mut Query, catalog: &Catalog) {
    let ControlFlow::Continue(()) = VisitMut::visit(query, &mut Pruner { catalog });
}

struct Pruner<'c> {
    catalog: &'c Catalog,
}

impl VisitorMut for Pruner<'_> {
    type Break = Infallible;

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<Infallible> {
        // The order may be by columns that are about to go.
        if query.body.as_select().is_some_and(|select| self.is_empty(select)) {
            query.order_by = None;
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<Infallible> {
        if self.is_empty(select)
            && let Some(empty) = without_rows(select)
        {
            *select = empty;
        }
        ControlFlow::Continue(())
    }
}

impl Pruner<'_> {
    fn is_empty(&self, select: &Select) -> bool {
        // No table is a partition, so none has ancestors.
        let lists_ancestors = matches!(&select.projection[..], [SelectItem::UnnamedExpr(only)]
            if function_name(only).is_some_and(|name| name == "pg_partition_ancestors"));
        let has_aggregate = select.having.is_some()
            || Visit::visit(&select.projection, &mut AggregateFinder::default()).is_break();
        lists_ancestors
            || (select.from.iter().any(|source| self.needs_empty_table(source)) && !has_aggregate)
    }

    fn needs_empty_table(&self, source: &TableWithJoins) -> bool {
        let is_empty = |factor: &TableFactor| {
            let TableFactor::Table { name, .. } = factor else { return false };
            catalog_table_name(name, self.catalog)
                .is_some_and(|name| ALWAYS_EMPTY.contains(&name.as_str()))
        };
        source.joins.iter().fold(is_empty(&source.relation), |is_left_empty, join| {
            match join.join_operator {
                JoinOperator::Join(_) | JoinOperator::Inner(_) | JoinOperator::CrossJoin(_) => {
                    is_left_empty || is_empty(&join.relation)
                }
                JoinOperator::Left(_) | JoinOperator::LeftOuter(_) => is_left_empty,
                _ => false,
            }
        })
    }
}

/// A SELECT with columns of the same names. Gives `None` if they are not written out.
fn without_rows(select: &Select) -> Option<Select> {
    let null_for = |item: &SelectItem| {
        let name = match item {
            SelectItem::ExprWithAlias { alias, .. } => alias.value.clone(),
            SelectItem::UnnamedExpr(value) => {
                column_name(value).unwrap_or_else(|| "?column?".into())
            }
            _ => return None,
        };
        Some(format!("NULL AS {}", crate::lexer::quote_name(&name)))
    };
    let nulls = select.projection.iter().map(null_for).collect::<Option<Vec<_>>>()?;
    match *super::parse(&format!("SELECT {} WHERE false", nulls.join(", ")))?.body {
        SetExpr::Select(empty) => Some(*empty),
        _ => None,
    }
}

/// Breaks at an aggregate that is not in a subquery.
#[derive(Default)]
struct AggregateFinder {
    depth: usize,
}

impl Visitor for AggregateFinder {
    type Break = ();

    fn pre_visit_query(&mut self, _: &Query) -> ControlFlow<()> {
        self.depth += 1;
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, _: &Query) -> ControlFlow<()> {
        self.depth -= 1;
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, value: &Expr) -> ControlFlow<()> {
        let is_aggregate =
            function_name(value).is_some_and(|name| AGGREGATES.contains(&name.as_str()));
        if is_aggregate && self.depth == 0 {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    }
}
