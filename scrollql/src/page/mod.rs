//! Pages: a few rows of a query, and tokens for those on either side. Nothing stays open.

mod pager;
mod stretch;
mod token;

pub(crate) use pager::Pager;
pub(crate) use token::TokenKey;

use std::panic::{RefUnwindSafe, UnwindSafe};

use scrollql_engine::{Direction, Snapshot};

use crate::Rows;

/// Which page to fetch, for [`Session::page`](crate::Session::page). `size` is the most rows that
/// it may have.
#[derive(Clone, Debug)]
#[must_use]
pub struct PageRequest {
    start: Start,
    size: usize,
    wants_total: bool,
    wants_row_tokens: bool,
    encrypts: bool,
    pub(crate) snapshot: Option<Snapshot>,
}

// A snapshot never changes, so no panic can leave one half changed.
impl UnwindSafe for PageRequest {}
impl RefUnwindSafe for PageRequest {}

#[derive(Clone, Debug)]
enum Start {
    First,
    Last,
    At(u128),
    /// From one token, as far as another.
    Token {
        token: String,
        direction: Direction,
        stop: Option<String>,
    },
    Find {
        condition: String,
        /// The token to search from, if not from the start.
        from: Option<String>,
        direction: Direction,
    },
}

impl PageRequest {
    /// The first rows.
    pub fn first(size: usize) -> Self {
        Self {
            start: Start::First,
            size,
            wants_total: false,
            wants_row_tokens: false,
            encrypts: false,
            snapshot: None,
        }
    }

    /// The last rows.
    pub fn last(size: usize) -> Self {
        Self { start: Start::Last, ..Self::first(size) }
    }

    /// The rows from this one on, counted from 0.
    pub fn at(row: u128, size: usize) -> Self {
        Self { start: Start::At(row), ..Self::first(size) }
    }

    /// The rows that follow a token, which is usually [`Page::next`].
    pub fn after(token: impl Into<String>, size: usize) -> Self {
        Self::from_token(token.into(), Direction::Forward, None, size)
    }

    /// The rows that precede a token, which is usually [`Page::previous`].
    pub fn before(token: impl Into<String>, size: usize) -> Self {
        Self::from_token(token.into(), Direction::Backward, None, size)
    }

    /// The first of the rows between two tokens. [`Page::next`] then says whether there are more between them.
    pub fn between(after: impl Into<String>, before: impl Into<String>, size: usize) -> Self {
        Self::from_token(after.into(), Direction::Forward, Some(before.into()), size)
    }

    /// The last of the rows between two tokens. [`Page::previous`] then says whether there are more between them.
    pub fn last_between(after: impl Into<String>, before: impl Into<String>, size: usize) -> Self {
        Self::from_token(before.into(), Direction::Backward, Some(after.into()), size)
    }

    /// The rows from the first that meets a condition, such as `id = ?` or `name >= 'M'`. If none does, the page is
    /// empty, and lies after the last row.
    ///
    /// The condition is SQL, and names the query's own columns. The values for its parameters follow the query's.
    pub fn find(condition: impl Into<String>, size: usize) -> Self {
        Self::finding(condition.into(), None, Direction::Forward, size)
    }

    /// Like [`find`](Self::find), among the rows after a token.
    pub fn find_after(token: impl Into<String>, condition: impl Into<String>, size: usize) -> Self {
        Self::finding(condition.into(), Some(token.into()), Direction::Forward, size)
    }

    /// Like [`find`](Self::find), from the nearest row before a token that meets the condition.
    pub fn find_before(
        token: impl Into<String>,
        condition: impl Into<String>,
        size: usize,
    ) -> Self {
        Self::finding(condition.into(), Some(token.into()), Direction::Backward, size)
    }

    /// Also asks how many rows the whole query has, and how many of them come before the page.
    pub fn with_total(self) -> Self {
        Self { wants_total: true, ..self }
    }

    /// Also asks for a token for each row.
    pub fn with_row_tokens(self) -> Self {
        Self { wants_row_tokens: true, ..self }
    }

    /// Has the page's tokens encrypted, so that their holder cannot read the values that the query is ordered by.
    /// Any request takes tokens of either kind.
    pub fn with_encrypted_tokens(self) -> Self {
        Self { encrypts: true, ..self }
    }

    /// Has the page read from a snapshot of the same database, such as [a static cursor's](crate::Cursor::snapshot), in
    /// place of what the session sees now.
    pub fn as_of(self, snapshot: Snapshot) -> Self {
        Self { snapshot: Some(snapshot), ..self }
    }

    pub(crate) fn condition(&self) -> Option<&str> {
        if let Start::Find { condition, .. } = &self.start { Some(condition) } else { None }
    }

    fn finding(condition: String, from: Option<String>, direction: Direction, size: usize) -> Self {
        Self { start: Start::Find { condition, from, direction }, ..Self::first(size) }
    }

    fn from_token(token: String, direction: Direction, stop: Option<String>, size: usize) -> Self {
        Self { start: Start::Token { token, direction, stop }, ..Self::first(size) }
    }
}

/// One page of a query, all read from one snapshot.
///
/// A token stands for a place between two rows, or for one row. It is URL-safe and signed. Unless it is
/// [encrypted](PageRequest::with_encrypted_tokens), its holder can read that row's sort keys and primary keys.
#[derive(Debug)]
#[non_exhaustive]
pub struct Page {
    /// The rows, in the query's order whichever way the page was reached.
    pub rows: Rows,
    /// The place after the page, if any row lies beyond it.
    pub next: Option<String>,
    /// The place before the page, if any row lies before it.
    pub previous: Option<String>,
    /// The rows in the whole query, if that was asked for.
    pub total: Option<u128>,
    /// The rows before the page, if the total was asked for.
    pub offset: Option<u128>,
    /// The place just before the page, whether or not any row lies there yet. Poll before it for new rows.
    pub start: String,
    /// The place just after the page, likewise.
    pub end: String,
    /// A token for each row, if they were asked for. The rows after it and those before it both leave out its own.
    pub row_tokens: Option<Vec<String>>,
}
