//! What a cursor asks of its model.

use super::sensitive::SensitiveRun;
use crate::{Batch, Direction, Edge, Explanation, Fetch, FetchStatus, Marker, Result, Row};

/// Any fetch, as a signed number of rows from an end or from the current position.
#[derive(Clone, Copy)]
pub(super) struct Move {
    pub(super) from: Option<Edge>,
    pub(super) distance: i128,
}

impl Move {
    pub(super) fn over(direction: Direction, rows: u128) -> Self {
        let distance = i128::try_from(rows).unwrap_or(i128::MAX);
        Self {
            from: None,
            distance: if direction == Direction::Forward { distance } else { -distance },
        }
    }

    pub(super) fn direction(self) -> Direction {
        if self.distance < 0 { Direction::Backward } else { Direction::Forward }
    }
}

impl From<Fetch> for Move {
    #[inline]
    fn from(fetch: Fetch) -> Self {
        let (from, distance) = match fetch {
            Fetch::Next => (None, 1),
            Fetch::Prior => (None, -1),
            Fetch::First => (Some(Edge::Start), 1),
            Fetch::Last => (Some(Edge::End), -1),
            Fetch::Absolute(row) => (Some(if row < 0 { Edge::End } else { Edge::Start }), row),
            Fetch::Relative(distance) => (None, distance),
        };
        Self { from, distance }
    }
}

/// One model's way of keeping a position. A call that fails leaves the position as it was.
pub(super) trait Scroller: Send {
    fn take(&mut self, step: Move) -> Result<FetchStatus>;

    /// Moves over the next rows and gives them, if there are any and the plan makes its own batches.
    fn take_batch(&mut self, _most_rows: usize) -> Result<Option<Batch>> {
        Ok(None)
    }

    /// How many rows the last step passed or landed on.
    fn rows_passed(&mut self) -> Result<u128>;

    /// The row that the last step gave.
    fn row(&self) -> &dyn Row;

    fn count(&mut self) -> Result<u128>;

    /// The number of the row that the cursor is on, counted from 0.
    fn position(&mut self) -> Result<Option<u128>>;

    /// The end that the cursor is past, if it is past one.
    fn edge(&self) -> Option<Edge>;

    fn marker(&self) -> Marker;

    /// Reads nothing, so that it can undo the steps before a cancellation.
    fn restore(&mut self, marker: &Marker) -> Result<()>;

    fn pause(&mut self) -> Result<()>;

    fn rows_read(&self) -> u64;

    /// One for each of the plans, in the order of the cursor's own explanation.
    fn explain(&self) -> Vec<Explanation>;

    /// Given by the models that see changes.
    fn run(&self) -> Option<&SensitiveRun>;
}
