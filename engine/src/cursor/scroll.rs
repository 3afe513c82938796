//! A result as a list to scroll.

use std::fmt;

use crate::{
    CancelToken, Capabilities, Direction, Edge, Environment, Explanation, Fields, Input,
    ListPosition, Plan, Result, RowRef,
};

/// What a cursor sees of changes made after it is opened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CursorModel {
    /// Nothing: it reads one snapshot. It copies no rows if the plan is positional, and otherwise
    /// spools them as far as the fetches reach.
    Static,
}

/// A move of a [`Cursor`], as in SQL's FETCH.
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
}

/// A result that can be counted and read in any order. It owns all that it needs, so it can be
/// kept in a struct or sent to another thread.
///
/// A fetch that overshoots stops just past that end. A fetch that fails does not move the cursor.
pub struct Cursor {
    input: Input,
    model: CursorModel,
    position: ListPosition,
    status: FetchStatus,
    cancel: CancelToken,
}

impl Cursor {
    /// Opens a cursor before the first row of a plan. Nothing is read yet.
    pub fn open(plan: &Plan, model: CursorModel, environment: &Environment) -> Result<Self> {
        let input = if plan.capabilities().contains(Capabilities::POSITIONAL) {
            Input::start(plan, environment)?
        } else {
            Input::start(&plan.clone().spooled(), environment)?
        };
        let cancel = environment.cancel.clone();
        Ok(Self { input, model, position: ListPosition::START, status: FetchStatus::NoRow, cancel })
    }

    /// What the cursor sees of later changes.
    pub fn model(&self) -> CursorModel {
        self.model
    }

    /// The names and types of the columns.
    pub fn fields(&self) -> &Fields {
        self.input.plan().fields()
    }

    /// Counts the rows, without moving.
    pub fn count(&mut self) -> Result<u128> {
        self.input.resume()?;
        self.input.count()
    }

    /// Where the cursor is.
    pub fn position(&self) -> ListPosition {
        self.position
    }

    /// How the last fetch came out.
    pub fn status(&self) -> FetchStatus {
        self.status
    }

    /// Moves, and returns the row there, if there is one.
    pub fn fetch(&mut self, fetch: Fetch) -> Result<Option<RowRef<'_>>> {
        self.status = FetchStatus::NoRow;
        let target = self.target(fetch)?;
        self.go_to(target)
    }

    /// Moves to a position, such as one that [`position`](Self::position) gave, and returns the
    /// row there, if there is one.
    pub fn go_to(&mut self, target: ListPosition) -> Result<Option<RowRef<'_>>> {
        self.status = FetchStatus::NoRow;
        self.input.resume()?;
        self.position = match target {
            ListPosition::Row(row) if !self.input.seek(row)? => ListPosition::At(Edge::End),
            _ => target,
        };
        if let ListPosition::At(_) = self.position {
            return Ok(None);
        }
        self.status = FetchStatus::Row;
        Ok(Some(RowRef::new(self.fields(), &self.input)))
    }

    /// Moves as `rows` fetches in one direction would, and returns how many would have given a
    /// row. The rows on the way are not read.
    pub fn skip(&mut self, direction: Direction, rows: u128) -> Result<u128> {
        let from = self.position;
        let distance = i128::try_from(rows).unwrap_or(i128::MAX);
        let distance = if direction == Direction::Forward { distance } else { -distance };
        if self.fetch(Fetch::Relative(distance))?.is_some() {
            return Ok(distance.unsigned_abs());
        }
        let passed = match (from, direction) {
            (ListPosition::At(edge), _) if edge == Edge::ahead(direction) || rows == 0 => Ok(0),
            (ListPosition::At(_), _) => self.count(),
            (ListPosition::Row(row), Direction::Forward) => {
                self.count().map(|count| count - row - 1)
            }
            (ListPosition::Row(row), Direction::Backward) => Ok(row),
        };
        passed.inspect_err(|_| self.position = from)
    }

    /// Gives back what memory and pinned nodes the cursor can. Its next use resumes it.
    pub fn pause(&mut self) -> Result<()> {
        self.input.pause()
    }

    /// The token that stops a fetch or a count. After a [reset](CancelToken::reset) the cursor
    /// goes on from where it was.
    pub fn cancel_token(&self) -> &CancelToken {
        &self.cancel
    }

    /// The table rows and index entries looked at since the cursor was opened.
    pub fn rows_read(&self) -> u64 {
        self.input.rows_read()
    }

    /// The plan, with what each operator has done so far.
    pub fn explain(&self) -> Explanation {
        self.input.explain()
    }

    fn target(&mut self, fetch: Fetch) -> Result<ListPosition> {
        let (start, end) = (ListPosition::START, ListPosition::At(Edge::End));
        let (from, distance) = match fetch {
            Fetch::Next => (self.position, 1),
            Fetch::Prior => (self.position, -1),
            Fetch::First => (start, 1),
            Fetch::Last => (end, -1),
            Fetch::Absolute(row) => (if row < 0 { end } else { start }, row),
            Fetch::Relative(distance) => (self.position, distance),
        };
        let steps = distance.unsigned_abs();
        let row = match from {
            ListPosition::Row(row) => row.checked_add_signed(distance),
            ListPosition::At(Edge::Start) if distance > 0 => Some(steps - 1),
            ListPosition::At(Edge::End) if distance < 0 => self.count()?.checked_sub(steps),
            ListPosition::At(_) => return Ok(from),
        };
        Ok(row.map_or(if distance < 0 { start } else { end }, ListPosition::Row))
    }
}

impl fmt::Debug for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} cursor at {:?} of {}", self.model, self.position, self.explain())
    }
}
