//! The keys that rows are sorted by.

use scrollql_engine::storage::ByteList;
use scrollql_engine::{
    Context, Expr, Fields, OrderedColumn, Plan, Program, Result, SortOrder, bail,
};

use crate::support;
use crate::support::helpers::Helpers;

/// An expression to sort by. A column name or an expression converts to an ascending one.
#[derive(Clone, Debug)]
pub struct SortKey {
    expression: Expr,
    order: SortOrder,
}

impl SortKey {
    /// Sorts by an expression, in an order.
    pub fn new(expression: impl Into<Expr>, order: SortOrder) -> Self {
        Self { expression: expression.into(), order }
    }

    pub(crate) fn expression(&self) -> &Expr {
        &self.expression
    }

    /// Sorts by an expression, ascending.
    pub fn asc(expression: impl Into<Expr>) -> Self {
        Self::new(expression, SortOrder::ASC)
    }

    /// Sorts by an expression, descending.
    pub fn desc(expression: impl Into<Expr>) -> Self {
        Self::new(expression, SortOrder::DESC)
    }
}

impl<E: Into<Expr>> From<E> for SortKey {
    fn from(expression: E) -> Self {
        Self::asc(expression)
    }
}

/// Compiled [`SortKey`]s.
pub(crate) struct SortKeys {
    pub(crate) keys: Program,
    pub(crate) orders: Vec<SortOrder>,
}

impl SortKeys {
    pub(crate) fn new(keys: &[SortKey], fields: &Fields) -> Result<Self> {
        let resolved = keys.iter().map(|key| Ok(key.expression.resolve(fields)?.settled()));
        let resolved = Program::new(resolved.collect::<Result<Vec<_>>>()?);
        Ok(Self { keys: resolved, orders: keys.iter().map(|key| key.order).collect() })
    }

    /// Requires a plan to declare this order, as far as an order of columns can say.
    pub(crate) fn require_of(&self, plan: &Plan) -> Result<()> {
        if !plan.order().starts_with(&self.columns().map_while(|key| key).collect::<Vec<_>>()) {
            bail!(Invalid, "the input is not sorted by {}", describe("", self, plan.fields()));
        }
        Ok(())
    }

    /// The keys as columns, for an operator that searches its input by them.
    pub(crate) fn require_columns(&self) -> Result<Vec<OrderedColumn>> {
        match self.columns().collect() {
            Some(columns) => Ok(columns),
            None => bail!(Invalid, "the keys must be columns; project an expression first"),
        }
    }

    /// Each key as a column, or `None` where it is computed.
    pub(crate) fn columns(&self) -> impl Iterator<Item = Option<OrderedColumn>> {
        let keys = self.keys.expressions().iter().zip(&self.orders);
        keys.map(|(key, order)| Some(OrderedColumn::new(key.as_column()?, *order)))
    }
}

pub(crate) fn describe(label: &str, sort: &SortKeys, fields: &Fields) -> String {
    let keys = sort.keys.expressions().iter().zip(&sort.orders);
    support::labelled(
        label,
        keys.map(|(key, order)| format!("{}{order}", key.display(fields))),
        ", ",
    )
}

/// The keys, and the array in which they are sorted.
pub(crate) fn memory_to_sort(keys: &ByteList) -> usize {
    keys.size() + keys.len() * size_of::<[u64; 2]>()
}

/// The indexes of some keys in their order. Equal keys keep theirs.
pub(crate) fn sorted_indexes(keys: &ByteList, context: &Context) -> Result<Vec<usize>> {
    let helpers = Helpers::for_sort(keys.len(), context);
    keys.sorted_indexes_in_parts(helpers.threads(), &|| context.check_cancelled())
}
