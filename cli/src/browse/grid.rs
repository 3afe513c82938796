//! Where the grid is, what it is waiting for, and how replies move it.

use std::time::Instant;

use scrollql::{Error, ErrorKind, Result, Value};

use super::columns::Columns;
use super::listing::{Filter, Listing};
use super::worker::{Done, Job, Task, Window};
use crate::output::counted;

#[derive(Default)]
pub(super) struct Grid {
    /// What is on the screen. The fields below say what is wanted there.
    pub(super) window: Option<Window>,
    pub(super) listing: Listing,
    pub(super) row: u128,
    pub(super) columns: Columns,
    pub(super) mode: Mode,
    pub(super) message: Option<String>,
    pub(super) searched: Option<String>,
    /// Present if Enter chooses a row, with what that will do.
    pub(super) enter_does: Option<&'static str>,
    /// That of the window's rows.
    pub(super) total: Total,
    /// The listing in which `row` is a position. It lags while a sort looks for the row.
    row_listing: Listing,
    first_row: u128,
    height: usize,
    /// It goes before the next fetch.
    queued: Option<Task>,
    /// The job whose reply is awaited, with when it was asked for, and the last fetch that was answered.
    pub(super) awaited: Option<(Job, Instant)>,
    answered: Option<Job>,
    /// Whether the value that is being read is the user's choice, and not one to filter by.
    is_choosing: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Total {
    #[default]
    Counting,
    Known(u128),
    /// The count failed, or was stopped.
    Unknown,
}

#[derive(Default, PartialEq)]
pub(super) enum Mode {
    #[default]
    Rows,
    /// With what has been typed so far.
    Asking(Prompt, String),
    /// The current row alone, from this line of it on.
    Record(u16),
    Help,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Prompt {
    Row,
    Value,
    Search,
    Condition,
    Export,
}

impl Grid {
    /// Unknown until the rows that pass a new filter have been fetched.
    pub(super) fn known_total(&self) -> Option<u128> {
        let is_current = self
            .window
            .as_ref()
            .is_some_and(|window| window.listing.filters == self.listing.filters);
        if let (Total::Known(total), true) = (self.total, is_current) { Some(total) } else { None }
    }

    pub(super) fn resize(&mut self, height: usize) {
        self.height = height;
        self.go_to(self.row);
    }

    pub(super) fn height(&self) -> usize {
        self.height
    }

    /// What is still to be done. One job is out at a time, so keys that are held down skip ahead.
    pub(super) fn next_job(&mut self) -> Option<Job> {
        if self.awaited.is_some() {
            return None;
        }
        let job = match self.queued.take() {
            Some(task) => Job { listing: self.listing.clone(), task },
            None => Some(self.fetch()).filter(|fetch| self.answered.as_ref() != Some(fetch))?,
        };
        self.awaited = Some((job.clone(), Instant::now()));
        Some(job)
    }

    fn fetch(&self) -> Job {
        Job {
            listing: self.listing.clone(),
            task: Task::Fetch { first: self.first_row, rows: self.height },
        }
    }

    /// Nothing is queued while the current row is still being looked for, since most tasks begin from it.
    pub(super) fn queue(&mut self, task: Task) {
        if self.row_listing == self.listing && self.window.is_some() {
            self.queued = Some(task);
        }
    }

    pub(super) fn filter_by_current_value(&mut self) {
        self.is_choosing = false;
        self.queue(Task::Read { row: self.row, column: self.columns.current });
    }

    pub(super) fn choose_current_row(&mut self) {
        self.is_choosing = true;
        self.queue(Task::Read { row: self.row, column: 0 });
    }

    pub(super) fn add_filter(&mut self, filter: Filter) {
        self.listing.filters.push(filter);
        self.queued = None;
        self.settle_at(0);
    }

    /// Changes the listing in a way that keeps the current row in it, and stays on that row.
    pub(super) fn rearrange(&mut self, change: impl FnOnce(&mut Listing)) {
        change(&mut self.listing);
        let follow = Task::Follow { row: self.row, from: self.row_listing.clone() };
        self.queued = (self.listing != self.row_listing).then_some(follow);
    }

    /// Puts a row of the wanted listing at the height that the current one has.
    fn settle_at(&mut self, row: u128) {
        self.first_row = row.saturating_sub(self.row - self.first_row);
        self.row_listing = self.listing.clone();
        self.go_to(row);
    }

    pub(super) fn receive_total(&mut self, total: Result<u128>) {
        match total {
            Ok(total) => self.total = Total::Known(total),
            Err(error) if self.total == Total::Counting => {
                self.total = Total::Unknown;
                self.message = Some(format!("the rows were not counted: {}", reason(&error)));
            }
            Err(_) => {}
        }
        self.go_to(self.row);
    }

    /// Gives the value that the user has chosen, if that is the reply. Fails if there has been nothing to show.
    pub(super) fn receive(&mut self, reply: Result<Done>) -> Result<Option<Value>> {
        let Some((job, _)) = self.awaited.take() else { return Ok(None) };
        let is_outdated = job.listing != self.listing;
        match (reply, job.task) {
            (Ok(Done::Fetched(window)), Task::Fetch { rows, .. }) => self.show(window, rows),
            (Ok(Done::Exported(rows)), Task::Export { path, .. }) => {
                self.message = Some(format!("wrote {} to {path}", counted(rows, "row")))
            }
            (Ok(Done::Read(value)), _) if self.is_choosing => return Ok(value),
            (Err(error), _) if self.window.is_none() => return Err(error),
            _ if is_outdated => {}
            (Ok(Done::Read(Some(value))), Task::Read { column, .. }) => {
                self.add_filter(Filter::Equal { column, value })
            }
            (Ok(Done::Found(row)), Task::Follow { .. }) => self.settle_at(row.unwrap_or(0)),
            // The sort itself may well be quick.
            (Err(_), Task::Follow { .. }) => self.settle_at(0),
            (Ok(Done::Found(Some(row))), _) => self.reveal(row),
            (Ok(_), _) => self.message = Some("no row has that".into()),
            (Err(error), task) => {
                if let Task::Fetch { .. } = task {
                    self.return_to_window();
                }
                self.message = Some(reason(&error).into());
            }
        }
        self.go_to(self.row);
        Ok(None)
    }

    fn show(&mut self, window: Window, rows: usize) {
        if self.window.as_ref().is_some_and(|old| old.listing.filters != window.listing.filters) {
            self.total = Total::Counting;
        }
        self.total = window.total.map_or(self.total, Total::Known);
        self.answered = Some(Job {
            listing: window.listing.clone(),
            task: Task::Fetch { first: window.first, rows },
        });
        self.columns.widen_for(&window);
        self.window = Some(window);
    }

    /// Gives up on what was wanted, and wants what is shown.
    fn return_to_window(&mut self) {
        let Some(shown) = &self.window else { return };
        self.first_row = shown.first;
        self.row =
            self.row.clamp(shown.first, shown.first + (shown.rows.len() as u128).saturating_sub(1));
        self.listing = shown.listing.clone();
        self.row_listing = shown.listing.clone();
        self.answered = Some(self.fetch());
    }

    /// Moves the screen and the current row together.
    pub(super) fn scroll(&mut self, moved: impl Fn(u128) -> u128) {
        self.first_row = moved(self.first_row);
        self.go_to(moved(self.row));
    }

    /// Moves to a row, which comes to the middle of the screen unless it is in sight.
    fn reveal(&mut self, row: u128) {
        if !(self.first_row..self.first_row.saturating_add(self.height as u128)).contains(&row) {
            self.first_row = row.saturating_sub(self.height as u128 / 2);
        }
        self.go_to(row);
    }

    /// Moves the current row, and the screen as little as keeps it in sight.
    pub(super) fn go_to(&mut self, row: u128) {
        let total = self.known_total().unwrap_or(u128::MAX);
        let height = self.height.max(1) as u128;
        self.row = row.min(total.saturating_sub(1));
        self.first_row = self
            .first_row
            .clamp(self.row.saturating_sub(height - 1), self.row)
            .min(total.saturating_sub(height));
    }
}

fn reason(error: &Error) -> &str {
    if error.kind() == ErrorKind::Cancelled { "stopped" } else { error.message() }
}
