//! The position of a cursor whose rows keep their numbers: every model but the dynamic one.

use super::scroller::{Move, Scroller};
use super::sensitive::SensitiveRun;
use crate::{
    Batch, Direction, Edge, Explanation, FetchStatus, ListPosition, Marker, MarkerReader, Result,
    Row,
};

/// Rows that can be reached by number. The other methods are those of [`Scroller`].
pub(super) trait List: Send {
    /// Goes to a row, counted from 0. [`FetchStatus::NoRow`] means that there are not that many.
    fn visit(&mut self, row: u128) -> Result<FetchStatus>;

    /// The rows from one on, if there are any and a plan makes batches of them. The row before it has been given.
    fn batch_from(&mut self, _first: u128, _most_rows: usize) -> Result<Option<Batch>> {
        Ok(None)
    }

    /// Leaves the current row, for an end.
    fn leave(&mut self) {}

    fn row(&self) -> &dyn Row;

    fn count(&mut self) -> Result<u128>;

    fn pause(&mut self) -> Result<()>;

    fn rows_read(&self) -> u64;

    fn explain(&self) -> Vec<Explanation>;

    fn run(&self) -> Option<&SensitiveRun> {
        None
    }
}

pub(super) struct ByOrdinal<L> {
    list: L,
    position: ListPosition,
    /// Where the last step set out from.
    origin: ListPosition,
}

const END: ListPosition = ListPosition::At(Edge::End);

// The first byte of a marker. A row's number follows its byte.
const AT_START: u8 = b's';
const AT_END: u8 = b'e';
const ON_ROW: u8 = b'n';

impl<L: List + 'static> ByOrdinal<L> {
    pub(super) fn boxed(list: L) -> Box<dyn Scroller> {
        Box::new(Self { list, position: ListPosition::START, origin: ListPosition::START })
    }

    fn target(&mut self, origin: ListPosition, step: Move) -> Result<ListPosition> {
        let distance = step.distance;
        let rows = step.distance.unsigned_abs();
        let row = match origin {
            ListPosition::Row(row) => row.checked_add_signed(distance),
            ListPosition::START if distance > 0 => Some(rows - 1),
            END if distance < 0 => self.list.count()?.checked_sub(rows),
            ListPosition::At(_) => return Ok(origin),
        };
        let edge = match step.direction() {
            Direction::Forward => END,
            Direction::Backward => ListPosition::START,
        };
        Ok(row.map_or(edge, ListPosition::Row))
    }
}

impl<L: List + 'static> Scroller for ByOrdinal<L> {
    fn take(&mut self, step: Move) -> Result<FetchStatus> {
        let origin = step.from.map_or(self.position, ListPosition::At);
        let (position, status) = match self.target(origin, step)? {
            ListPosition::Row(row) => match self.list.visit(row)? {
                FetchStatus::NoRow => (END, FetchStatus::NoRow),
                status => (ListPosition::Row(row), status),
            },
            edge => (edge, FetchStatus::NoRow),
        };
        if status == FetchStatus::NoRow {
            self.list.leave();
        }
        self.origin = origin;
        self.position = position;
        Ok(status)
    }

    fn take_batch(&mut self, most_rows: usize) -> Result<Option<Batch>> {
        let first = match self.position {
            ListPosition::START => 0,
            ListPosition::Row(row) if let Some(next) = row.checked_add(1) => next,
            _ => return Ok(None),
        };
        let batch = self.list.batch_from(first, most_rows)?;
        if let Some(batch) = &batch {
            self.position = ListPosition::Row(first + batch.len() as u128 - 1);
        }
        Ok(batch)
    }

    fn rows_passed(&mut self) -> Result<u128> {
        use ListPosition::{At, Row};
        Ok(match (self.origin, self.position) {
            (from, to) if from == to => 0,
            (Row(from), Row(to)) => from.abs_diff(to),
            (At(Edge::Start), Row(to)) => to + 1,
            (Row(from), At(Edge::Start)) => from,
            (At(Edge::End), Row(to)) => self.list.count()? - to,
            (Row(from), At(Edge::End)) => self.list.count()?.saturating_sub(from + 1),
            (At(_), At(_)) => self.list.count()?,
        })
    }

    fn row(&self) -> &dyn Row {
        self.list.row()
    }

    fn count(&mut self) -> Result<u128> {
        self.list.count()
    }

    fn position(&mut self) -> Result<Option<u128>> {
        Ok(self.position.row())
    }

    fn edge(&self) -> Option<Edge> {
        if let ListPosition::At(edge) = self.position { Some(edge) } else { None }
    }

    fn marker(&self) -> Marker {
        Marker::from_bytes(match self.position {
            ListPosition::At(Edge::Start) => vec![AT_START],
            ListPosition::At(Edge::End) => vec![AT_END],
            ListPosition::Row(row) => [&[ON_ROW][..], &row.to_be_bytes()].concat(),
        })
    }

    fn restore(&mut self, marker: &Marker) -> Result<()> {
        self.position = match marker.as_bytes() {
            [AT_START] => ListPosition::START,
            [AT_END] => END,
            [ON_ROW, row @ ..] if let Ok(row) = row.try_into() => {
                ListPosition::Row(u128::from_be_bytes(row))
            }
            _ => return Err(MarkerReader::mismatch()),
        };
        self.list.leave();
        Ok(())
    }

    fn pause(&mut self) -> Result<()> {
        self.list.pause()
    }

    fn rows_read(&self) -> u64 {
        self.list.rows_read()
    }

    fn explain(&self) -> Vec<Explanation> {
        self.list.explain()
    }

    fn run(&self) -> Option<&SensitiveRun> {
        self.list.run()
    }
}
