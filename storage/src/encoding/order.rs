//! Sort orders.

use std::cmp::Ordering;
use std::fmt;

use crate::ValueRef;

/// How one column is sorted: its direction, and the end at which NULLs stand.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct SortOrder {
    descending: bool,
    nulls_last: bool,
}

impl SortOrder {
    /// Ascending, with NULLs first.
    pub const ASC: Self = Self { descending: false, nulls_last: false };
    /// Descending, with NULLs last.
    pub const DESC: Self = Self::ASC.reversed();

    /// The same direction, with NULLs first.
    #[must_use]
    pub const fn nulls_first(self) -> Self {
        Self { nulls_last: false, ..self }
    }

    /// The same direction, with NULLs last.
    #[must_use]
    pub const fn nulls_last(self) -> Self {
        Self { nulls_last: true, ..self }
    }

    /// The order that reading this one backward gives.
    #[must_use]
    pub const fn reversed(self) -> Self {
        Self { descending: !self.descending, nulls_last: !self.nulls_last }
    }

    /// Whether larger values come first.
    #[inline]
    pub const fn is_descending(self) -> bool {
        self.descending
    }

    /// Whether NULLs come after all other values.
    pub const fn has_nulls_last(self) -> bool {
        self.nulls_last
    }

    /// Which of two values of one type comes first.
    pub fn compare(self, a: ValueRef<'_>, b: ValueRef<'_>) -> Ordering {
        let flipped = if a.is_null() || b.is_null() { self.nulls_last } else { self.descending };
        if flipped { b.compare(a) } else { a.compare(b) }
    }
}

/// The words that follow a column in ORDER BY, each after a space; nothing for the default.
impl fmt::Display for SortOrder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match (self.descending, self.nulls_last) {
            (false, false) => "",
            (false, true) => " NULLS LAST",
            (true, true) => " DESC",
            (true, false) => " DESC NULLS FIRST",
        })
    }
}

/// One column of an index's key, or of the order of a result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct OrderedColumn {
    /// The column's position in its table or result.
    pub column: usize,
    /// How it is sorted.
    pub order: SortOrder,
}

impl OrderedColumn {
    /// The column at a position, sorted in an order.
    pub fn new(column: usize, order: SortOrder) -> Self {
        Self { column, order }
    }

    /// The same column, read backward.
    #[must_use]
    pub fn reversed(self) -> Self {
        Self::new(self.column, self.order.reversed())
    }
}
