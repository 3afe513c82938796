//! The jobs that the grid needs done, each as a query.

use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use scrollql::engine::{Direction, bail};
use scrollql::{
    CancelToken, Cursor, CursorModel, Fetch, Fields, PageRequest, Result, Session, Value,
};

use super::listing::{Listing, Query, column_sql};
use crate::output::shortened;

/// The characters of one value that are kept.
const LONGEST_CELL: usize = 4000;

#[derive(Clone, PartialEq)]
pub(super) struct Job {
    pub(super) listing: Listing,
    pub(super) task: Task,
}

/// Rows are counted from 0.
#[derive(Clone, PartialEq)]
pub(super) enum Task {
    /// A `first` that is too near the end, or past it, gives the last rows.
    Fetch {
        first: u128,
        rows: usize,
    },
    /// Finds the row that has the values of one in another listing.
    Follow {
        row: u128,
        from: Listing,
    },
    /// Finds the nearest other row that has some text, in any case, in one of some columns.
    Search {
        text: String,
        columns: Vec<usize>,
        from: u128,
        direction: Direction,
    },
    /// Finds the first row that has a value, or that comes after it if the rows are sorted by its column.
    GoToValue {
        column: usize,
        value: String,
    },
    /// Reads one value whole.
    Read {
        row: u128,
        column: usize,
    },
    Export {
        path: String,
        columns: Vec<usize>,
    },
}

pub(super) enum Done {
    Fetched(Window),
    Found(Option<u128>),
    Read(Option<Value>),
    Exported(u64),
}

pub(super) struct Window {
    pub(super) listing: Listing,
    pub(super) fields: Fields,
    pub(super) first: u128,
    /// `None` is NULL.
    pub(super) rows: Vec<Vec<Option<String>>>,
    /// If the fetch has come to know it.
    pub(super) total: Option<u128>,
    pub(super) time: Duration,
    pub(super) rows_read: u64,
}

pub(super) struct Worker {
    session: Session,
    base: Query,
    open: Option<(Listing, Cursor)>,
    /// What stops the open cursor's fetches. The session's own token stops the rest.
    cursor_token: Arc<Mutex<CancelToken>>,
}

impl Worker {
    pub(super) fn new(
        session: Session,
        base: Query,
        cursor_token: Arc<Mutex<CancelToken>>,
    ) -> Self {
        Self { session, base, open: None, cursor_token }
    }

    pub(super) fn run(&mut self, Job { listing, task }: Job) -> Result<Done> {
        match task {
            Task::Fetch { first, rows } => self.window(listing, first, rows).map(Done::Fetched),
            Task::Follow { row, from } => self.follow(&listing, row, &from).map(Done::Found),
            Task::Search { text, columns, from, direction } => {
                self.search(&listing, text, &columns, from, direction).map(Done::Found)
            }
            Task::GoToValue { column, value } => {
                self.go_to_value(&listing, column, value).map(Done::Found)
            }
            Task::Read { row, column } => Ok(Done::Read(
                self.values_at(&listing, row)?.map(|mut values| values.swap_remove(column)),
            )),
            Task::Export { path, .. } if Path::new(&path).exists() => {
                bail!(InUse, "{path} already exists")
            }
            Task::Export { path, columns } => {
                let Query { statement, values } =
                    listing.apply(&self.base)?.export(&columns, &path)?;
                self.session.execute(&statement, values).map(Done::Exported)
            }
        }
    }

    fn cursor(&mut self, listing: &Listing) -> Result<&mut Cursor> {
        let cursor = match self.open.take().filter(|(known, _)| known == listing) {
            Some((_, cursor)) => cursor,
            None => {
                let Query { statement, values } = listing.apply(&self.base)?;
                self.session.cursor(&statement, CursorModel::Static, values)?
            }
        };
        cursor.cancel_token().reset();
        *self.cursor_token.lock().unwrap_or_else(PoisonError::into_inner) =
            cursor.cancel_token().clone();
        Ok(&mut self.open.insert((listing.clone(), cursor)).1)
    }

    fn window(&mut self, listing: Listing, mut first: u128, wanted: usize) -> Result<Window> {
        let started = Instant::now();
        let reused = self.open.as_ref().filter(|(known, _)| *known == listing);
        let read_before = reused.map_or(0, |(_, cursor)| cursor.rows_read());
        let cursor = self.cursor(&listing)?;
        let mut total = None;
        let mut rows = read(cursor, first, wanted)?;
        if rows.len() < wanted {
            first = total.insert(cursor.count()?).saturating_sub(wanted as u128);
            rows = read(cursor, first, wanted)?;
        }
        let fields = cursor.fields().clone();
        let rows_read = cursor.rows_read() - read_before;
        Ok(Window { listing, fields, first, rows, total, time: started.elapsed(), rows_read })
    }

    fn values_at(&mut self, listing: &Listing, row: u128) -> Result<Option<Vec<Value>>> {
        self.cursor(listing)?.fetch(absolute(row))?.map(|row| row.to_vec()).transpose()
    }

    /// Of rows that are equal in every column, it finds the first.
    fn follow(&mut self, listing: &Listing, row: u128, from: &Listing) -> Result<Option<u128>> {
        let Some(values) = self.values_at(from, row)? else { return Ok(None) };
        let mut query = listing.apply(&self.base)?;
        let terms = Vec::from_iter(
            values.iter().enumerate().map(|(column, value)| query.has_value(column, value)),
        );
        self.find(query, PageRequest::find(terms.join(" AND "), 1))
    }

    /// It goes on from the other end if it comes to one.
    fn search(
        &mut self,
        listing: &Listing,
        text: String,
        columns: &[usize],
        from: u128,
        direction: Direction,
    ) -> Result<Option<u128>> {
        let mut query = listing.apply(&self.base)?;
        let mut page = |request: PageRequest| {
            self.session.page(&query.statement, query.values.clone(), &request)
        };
        let Some(here) = page(PageRequest::at(from, 1).with_row_tokens())?
            .row_tokens
            .and_then(|mut tokens| tokens.pop())
        else {
            return Ok(None);
        };
        let other_end = if direction == Direction::Forward {
            page(PageRequest::first(1))?.start
        } else {
            page(PageRequest::last(1))?.end
        };
        let text = query.add_value(text.into());
        let has_text = |column: &usize| {
            format!("strpos(lower(CAST({} AS TEXT)), lower({text})) > 0", column_sql(*column))
        };
        let condition = Vec::from_iter(columns.iter().map(has_text)).join(" OR ");
        for token in [here, other_end] {
            let request = match direction {
                Direction::Forward => PageRequest::find_after(token, &condition, 1),
                Direction::Backward => PageRequest::find_before(token, &condition, 1),
            };
            if let Some(row) = self.find(query.clone(), request)? {
                return Ok(Some(row));
            }
        }
        Ok(None)
    }

    fn go_to_value(
        &mut self,
        listing: &Listing,
        column: usize,
        value: String,
    ) -> Result<Option<u128>> {
        let comparison = match listing.sort_keys.first().filter(|key| key.column == column) {
            Some(key) if key.order.is_descending() => "<=",
            Some(_) => ">=",
            None => "=",
        };
        let mut query = listing.apply(&self.base)?;
        let condition =
            format!("{} {comparison} {}", column_sql(column), query.add_value(value.into()));
        self.find(query, PageRequest::find(condition, 1))
    }

    fn find(&mut self, query: Query, request: PageRequest) -> Result<Option<u128>> {
        let mut page = self.session.page(&query.statement, query.values, &request.with_total())?;
        let is_found = page.rows.next()?.is_some();
        Ok(page.offset.filter(|_| is_found))
    }
}

fn absolute(row: u128) -> Fetch {
    Fetch::Absolute(row.saturating_add(1).try_into().unwrap_or(i128::MAX))
}

fn read(cursor: &mut Cursor, first: u128, most: usize) -> Result<Vec<Vec<Option<String>>>> {
    let mut rows = Vec::new();
    let mut fetch = absolute(first);
    while rows.len() < most
        && let Some(row) = cursor.fetch(std::mem::replace(&mut fetch, Fetch::Next))?
    {
        let cells = row.values().map(|value| {
            value.map(|value| (!value.is_null()).then(|| shortened(value, LONGEST_CELL)))
        });
        rows.push(cells.collect::<Result<_>>()?);
    }
    Ok(rows)
}
