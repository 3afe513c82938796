//! The plan for one page of a query.

use scrollql_engine::{
    Bindings, Field, Fields, OrderedColumn, Parameter, Plan, SortOrder, ValueRef,
};

/// A plan for some rows of a query. Its columns are the query's, and then the row's *key*: its
/// values in the query's total order. They are the same for every plan of the query, so the key of
/// a row that one plan gave can start another.
#[derive(Debug)]
pub struct PagePlan {
    pub(crate) plan: Plan,
    pub(crate) fields: Fields,
    /// For each column of the key.
    pub(crate) parameters: Vec<Parameter>,
    pub(crate) key_orders: Vec<SortOrder>,
    pub(crate) deciding: Vec<usize>,
    /// For each column of the key, the first of the plan's columns that has the same value.
    pub(crate) key_sources: Vec<usize>,
    pub(crate) collation_version: Option<&'static str>,
}

pub(crate) fn key_parameter(position: usize) -> Parameter {
    Parameter::named(&format!("@@PAGE_KEY{}", position + 1))
}

pub(crate) fn offset_parameter() -> Parameter {
    Parameter::named("@@PAGE_OFFSET")
}

impl PagePlan {
    /// The plan.
    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// The query's own columns.
    pub fn fields(&self) -> &Fields {
        &self.fields
    }

    /// The columns of the key.
    pub fn key_fields(&self) -> &[Field] {
        &self.plan.fields()[self.fields.len()..]
    }

    /// For each column of the key, the first of the plan's columns that has the same value. That is mostly one of the
    /// query's own.
    #[doc(hidden)]
    pub fn key_sources(&self) -> &[usize] {
        &self.key_sources
    }

    /// How the query is sorted by each column of the key.
    pub fn key_orders(&self) -> &[SortOrder] {
        &self.key_orders
    }

    /// The version of the data that the query's collations come from, if they do from any. A key is good only with
    /// the same one.
    pub fn collation_version(&self) -> Option<&'static str> {
        self.collation_version
    }

    /// The columns of the key, counted from its first, that decide a row's place. The rest follow
    /// from them, and may change without making the row another.
    pub fn deciding_columns(&self) -> impl Iterator<Item = OrderedColumn> {
        self.deciding.iter().map(|column| OrderedColumn::new(*column, self.key_orders[*column]))
    }

    /// Gives one of the [deciding columns](Self::deciding_columns) its value at the origin.
    pub fn bind_key(&self, bindings: &mut Bindings, column: usize, value: ValueRef<'_>) {
        bindings.set(&self.parameters[column], value);
    }

    /// Sets how many rows lie before the origin.
    pub fn bind_offset(&self, bindings: &mut Bindings, rows: i64) {
        bindings.set(&offset_parameter(), ValueRef::Integer(rows));
    }
}
