//! What a statement can be planned for.

use scrollql_engine::{Concurrency, CursorModel, Direction};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    Run,
    Cursor(CursorOptions),
    Page(PageShape),
    Count,
    Offset,
    Describe,
}

/// The kind of cursor that is asked for. A [`CursorModel`] converts to a read-only one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CursorOptions {
    /// What it is to see of later changes. A dynamic cursor with no dynamic plan becomes a keyset
    /// cursor, and one whose rows have no keys becomes static.
    pub model: CursorModel,
    /// How rows are to be changed through it. Where they cannot be, it is read-only.
    pub concurrency: Concurrency,
}

impl CursorOptions {
    /// A cursor of this model and concurrency.
    pub fn new(model: CursorModel, concurrency: Concurrency) -> Self {
        Self { model, concurrency }
    }
}

impl From<CursorModel> for CursorOptions {
    fn from(model: CursorModel) -> Self {
        Self::new(model, Concurrency::ReadOnly)
    }
}

/// Which rows of a query a [`PagePlan`](crate::PagePlan) gives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PageShape {
    /// Where they begin.
    pub origin: PageOrigin,
    /// The way they run through the query's total order.
    pub direction: Direction,
    /// How many there are at most.
    pub rows: u64,
}

impl PageShape {
    /// At most `rows` rows from an origin, in a direction.
    pub fn new(origin: PageOrigin, direction: Direction, rows: u64) -> Self {
        Self { origin, direction, rows }
    }
}

/// Where the rows of a [`PagePlan`](crate::PagePlan) begin.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PageOrigin {
    /// At the end that the direction sets out from.
    Edge,
    /// At the row with a [key](crate::PagePlan::bind_key), or else the first beyond it.
    Key,
    /// A [number of rows](crate::PagePlan::bind_offset) from that end.
    Offset,
}
