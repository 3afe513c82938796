//! Pages: a few rows of a query, and tokens for those on either side. Nothing stays open.

mod pager;
mod token;

pub(crate) use pager::Pager;
pub(crate) use token::TokenKey;

use crate::Rows;

/// Which page to fetch, for [`Session::page`](crate::Session::page). `size` is the most rows that
/// it may have.
#[derive(Clone, Debug)]
#[must_use]
pub struct PageRequest {
    start: Start,
    size: usize,
    wants_total: bool,
}

#[derive(Clone, Debug)]
enum Start {
    First,
    Last,
    At(u128),
    After(String),
    Before(String),
}

impl PageRequest {
    /// The first rows.
    pub fn first(size: usize) -> Self {
        Self { start: Start::First, size, wants_total: false }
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
        Self { start: Start::After(token.into()), ..Self::first(size) }
    }

    /// The rows that precede a token, which is usually [`Page::previous`].
    pub fn before(token: impl Into<String>, size: usize) -> Self {
        Self { start: Start::Before(token.into()), ..Self::first(size) }
    }

    /// Also asks how many rows the whole query has.
    pub fn with_total(self) -> Self {
        Self { wants_total: true, ..self }
    }
}

/// One page of a query, all read from one snapshot.
///
/// A token stands for a place between two rows. It is URL-safe and signed, but not encrypted: its
/// holder can read the sort keys and primary keys of the row beside it.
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
}
