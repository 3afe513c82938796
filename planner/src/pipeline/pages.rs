//! Planning one page of a query, and the count of its rows.

use scrollql_engine::{
    Comparison, DataType, Direction, Monotonic, OrderedColumn, Plan, Result, Scalar,
};
use scrollql_operators::kept::Counting;
use sqlparser::ast;

use super::kept::{Access, Place};
use super::{Note, Planner};
use crate::command::{key_parameter, offset_parameter};
use crate::keep::Listing;
use crate::logical::{Columns, OrderKey, Output, Query, Slice, Ties, compare};
use crate::optimize::{Goal, Start};
use crate::{PageOrigin, PagePlan, PageShape};

/// A query whose last outputs are its key: the values of its total order.
///
/// Tokens hold those values, so they are fixed before any rewrite. As outputs, they then follow the rewrites.
struct Keyed {
    query: Query,
    /// How many outputs are the query's own.
    width: usize,
    /// As it was bound.
    total_order: Vec<OrderKey>,
}

impl Keyed {
    /// The total order, in the query's present terms.
    fn order(&self, direction: Direction) -> Vec<OrderKey> {
        let key = |(output, key): (&Output, &OrderKey)| OrderKey {
            value: output.value.clone(),
            order: if direction == Direction::Forward { key.order } else { key.order.reversed() },
        };
        self.query.outputs[self.width..].iter().zip(&self.total_order).map(key).collect()
    }

    fn key_sources(&self) -> Vec<usize> {
        let outputs = &self.query.outputs;
        let source_of = |key: usize| {
            let column = outputs[key].value.as_column();
            outputs
                .iter()
                .position(|own| column.is_some() && own.value.as_column() == column)
                .unwrap_or(key)
        };
        (self.width..outputs.len()).map(source_of).collect()
    }

    fn listing(&self, columns: &Columns) -> Listing {
        Listing::new(&self.query, self.order(Direction::Forward), columns)
    }

    /// Where a key is among the outputs, by the keys of `order` at the `deciding` positions.
    fn place(&self, order: &[OrderKey], deciding: &[usize]) -> Place {
        Place {
            keys: deciding
                .iter()
                .map(|at| OrderedColumn::new(self.width + at, order[*at].order))
                .collect(),
            values: deciding.iter().map(|at| key_value(order, *at)).collect(),
        }
    }
}

fn key_value(order: &[OrderKey], position: usize) -> Scalar {
    Scalar::parameter(key_parameter(position), order[position].value.data_type())
}

/// The place in an order that a key gives, by the keys at the `deciding` positions.
fn start_at_key(order: &[OrderKey], deciding: &[usize]) -> Start {
    let keys = deciding.iter().map(|position| order[*position].clone());
    Start::new(
        keys.collect(),
        deciding.iter().map(|position| key_value(order, *position)).collect(),
    )
}

/// Narrows a query's pages to the rows that meet a condition on its columns.
pub(super) struct Search<'s> {
    pub(super) condition: &'s ast::Expr,
    /// Those of the whole query. The condition may fix some of them, but a token's row need not meet it.
    pub(super) deciding: Vec<usize>,
}

impl Planner<'_> {
    /// The positions of those keys of a query's total order that tell its rows apart.
    pub(super) fn deciding_keys(&mut self, query: &ast::Query) -> Result<Vec<usize>> {
        let mut keyed = self.keyed(query)?;
        self.rewrite([&mut keyed.query])?;
        Ok(self
            .optimizer(Ties::TotalOrder)
            .deciding_keys(&keyed.query, &keyed.order(Direction::Forward)))
    }

    pub(super) fn page_plan(
        &mut self,
        query: &ast::Query,
        search: Option<Search<'_>>,
        shape: PageShape,
    ) -> Result<PagePlan> {
        let mut keyed = self.keyed(query)?;
        let key_sources = keyed.key_sources();
        if let Some(Search { condition, .. }) = &search {
            self.binder.restrict_result(&mut keyed.query, keyed.width, condition)?;
        }
        self.rewrite([&mut keyed.query])?;
        let order = keyed.order(shape.direction);
        let varying = self.optimizer(Ties::TotalOrder).deciding_keys(&keyed.query, &order);
        let listing = search.is_none().then(|| keyed.listing(&self.binder.columns));
        let deciding = search.map_or_else(|| varying.clone(), |search| search.deciding);
        let place = (shape.origin == PageOrigin::Key).then(|| keyed.place(&order, &deciding));
        if shape.origin == PageOrigin::Key && deciding.first() == Some(&0) {
            self.bound_by_first_key(&mut keyed.query, &order)?;
        }
        self.expander().add_alternatives(&mut keyed.query)?;

        let start = (shape.origin == PageOrigin::Key)
            .then(|| Start { is_seekable: deciding == varying, ..start_at_key(&order, &deciding) });
        let offset = match shape.origin {
            PageOrigin::Offset => Scalar::parameter(offset_parameter(), Some(DataType::Integer)),
            _ => Scalar::literal(0),
        };
        let limit = Scalar::literal(i64::try_from(shape.rows).unwrap_or(i64::MAX));
        let optimizer = self.optimizer(Ties::TotalOrder);
        let slice = Slice { offset, limit };
        let refined = optimizer.optimize_page(&keyed.query, order, start, slice.clone())?;
        let mut plan = self.builder().query(&refined)?;
        if let Some(listing) = listing {
            plan = self.with_kept_list(
                plan,
                listing,
                Access::Rows { direction: shape.direction, start: place, slice },
            )?;
        }
        Ok(PagePlan {
            fields: plan.fields()[..keyed.width].iter().cloned().collect(),
            parameters: (0..keyed.total_order.len()).map(key_parameter).collect(),
            plan,
            key_orders: keyed.total_order.iter().map(|key| key.order).collect(),
            deciding,
            key_sources,
            collation_version: self.binder.collation_version.get(),
        })
    }

    pub(super) fn offset_plan(&mut self, query: &ast::Query) -> Result<Plan> {
        let mut keyed = self.keyed(query)?;
        self.rewrite([&mut keyed.query])?;
        let listing = keyed.listing(&self.binder.columns);
        let width = std::mem::take(&mut keyed.width);
        keyed.query.outputs.drain(..width);
        self.rewriter().query(&mut keyed.query)?;
        self.expander().add_alternatives(&mut keyed.query)?;
        let order = keyed.order(Direction::Forward);
        let optimizer = self.optimizer(Ties::TotalOrder);
        let deciding = optimizer.deciding_keys(&keyed.query, &order);
        let plan = self
            .builder()
            .query(&optimizer.optimize_rank(&keyed.query, &start_at_key(&order, &deciding))?)?;
        self.with_kept_list(
            plan,
            listing,
            Access::Rank(Keyed { width, ..keyed }.place(&order, &deciding)),
        )
    }

    fn keyed(&mut self, query: &ast::Query) -> Result<Keyed> {
        let mut query = self.binder.query(query)?;
        if query.slice.is_some() {
            query = self.binder.enclose(query)?;
        }
        let total_order = query.total_order(&self.binder.columns);
        let width = query.outputs.len();
        query
            .outputs
            .extend(total_order.iter().map(|key| Output::hidden(key.value.clone().settled())));
        Ok(Keyed { query, width, total_order })
    }

    /// No index can seek a key such as `date_trunc('day', seen)`, but one can seek the range of `seen` from there on.
    fn bound_by_first_key(&self, query: &mut Query, order: &[OrderKey]) -> Result<()> {
        let first = &order[0];
        let function = Monotonic::of(&first.value);
        if !function
            .is_some_and(|function| query.is_never_null(function.column(), &self.binder.columns))
        {
            return Ok(());
        }
        let onward = if first.order.is_descending() {
            Comparison::LessOrEqual
        } else {
            Comparison::GreaterOrEqual
        };
        query.filters.push(compare(first.value.clone(), onward, key_value(order, 0))?);
        self.rewriter().query(query)
    }

    /// A plan with no columns, and as many rows as the query.
    pub(super) fn count_plan(&mut self, query: &ast::Query) -> Result<Plan> {
        let mut query = self.binder.query(query)?;
        query.outputs.clear();
        if query.slice.is_none() {
            query.order.clear();
        }
        self.rewrite([&mut query])?;
        let rows = query.clone();
        self.finish_rewriting(&mut query, Ties::Free)?;
        let plan =
            self.optimize_and_build(&query, Goal::Count, Ties::TotalOrder, Note::Unwanted)?;
        Ok(self.kept_count(&plan, Counting::Rows, &rows).unwrap_or(plan))
    }
}
