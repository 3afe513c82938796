//! The kinds of cursor, and the words for moving one.

use std::fmt;

/// What a cursor sees of changes made after it is opened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CursorModel {
    /// Nothing: it reads one snapshot. It copies no rows if the plan is positional, and otherwise
    /// spools them as far as the fetches reach.
    Static,
    /// Updates and deletes. It stores each row's keys when it is opened, and looks the row up at
    /// each fetch. A deleted row leaves a hole.
    Keyset,
    /// Everything. It holds only a [`Marker`](crate::Marker), so its plan must be dynamic.
    Dynamic,
    /// Unspecified. It moves only forward, and keeps no rows beyond what its plan does.
    FastForward,
}

impl fmt::Display for CursorModel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Static => "STATIC",
            Self::Keyset => "KEYSET",
            Self::Dynamic => "DYNAMIC",
            Self::FastForward => "FAST_FORWARD",
        })
    }
}

/// Whether the current row can be changed through a cursor, and what keeps that from undoing
/// another user's change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Concurrency {
    /// It cannot be changed.
    ReadOnly,
    /// The change fails if the row is no longer as it was fetched.
    Optimistic,
    /// Each fetch locks its row, until the next fetch or until the cursor is dropped.
    ScrollLocks,
}

impl fmt::Display for Concurrency {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::ReadOnly => "READ_ONLY",
            Self::Optimistic => "OPTIMISTIC",
            Self::ScrollLocks => "SCROLL_LOCKS",
        })
    }
}

/// A move of a [`Cursor`](crate::Cursor), as in SQL's FETCH.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fetch {
    /// To the following row.
    Next,
    /// To the preceding row.
    Prior,
    /// To the first row.
    First,
    /// To the last row.
    Last,
    /// To row *n*, where 1 is the first, -1 is the last, and 0 is before the first.
    Absolute(i128),
    /// By *n* rows. 0 reads the current row again.
    Relative(i128),
}

/// How a fetch came out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FetchStatus {
    /// It gave a row.
    Row,
    /// It went past an end, or failed.
    NoRow,
    /// It came to the place of a row that is gone. There may be more rows on either side.
    Missing,
}
