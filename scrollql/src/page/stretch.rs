//! Consecutive rows of a query, read from a place in one direction.

use std::cmp::Ordering;
use std::sync::Arc;

use scrollql_engine::{Direction, Input, Row, RowBuffer};
use scrollql_planner::PagePlan;
use scrollql_storage::{Key, RecordWriter};

use super::token::Gap;
use crate::{Result, ValueRef};

/// Which rows a [`Stretch`] is to have.
#[derive(Clone, Copy)]
pub(super) struct Reach<'a> {
    /// `None` where the plan begins at an end or at an offset.
    pub(super) from: Option<&'a Gap>,
    pub(super) direction: Direction,
    pub(super) size: usize,
    pub(super) stop: Option<&'a Gap>,
}

pub(super) struct Stretch {
    pub(super) plan: Arc<PagePlan>,
    pub(super) direction: Direction,
    /// In the order in which they were read, each with as many more columns as its key needs.
    pub(super) rows: RowBuffer,
    /// The place behind the first row that the plan gave, even if that row lay past the stop.
    pub(super) behind: Option<Gap>,
    /// Whether another row follows, before the stop.
    pub(super) has_more: bool,
    /// Whether a row is known to lie behind the origin.
    pub(super) has_earlier: bool,
}

/// Where a key stands in the query's order.
fn place<'v>(plan: &PagePlan, value: impl Fn(usize) -> Result<ValueRef<'v>>) -> Result<Key> {
    let mut place = Key::new();
    for key in plan.deciding_columns() {
        place.push(value(key.column)?, key.order);
    }
    Ok(place)
}

fn place_of_row(plan: &PagePlan, row: &Input) -> Result<Key> {
    place(plan, |column| row.column(plan.fields().len() + column))
}

fn place_of_gap(plan: &PagePlan, gap: &Gap) -> Result<Key> {
    place(plan, |column| gap.key().get(column))
}

fn gap_beside(plan: &PagePlan, row: &dyn Row, side: Direction) -> Result<Gap> {
    let key = plan.key_sources().iter().map(|column| row.column(*column));
    Ok(Gap::new(RecordWriter::default().encode_values(key)?, side))
}

impl Stretch {
    /// `input` runs `plan`. From a key, it begins with the key's own row, if there still is one.
    pub(super) fn read(
        plan: Arc<PagePlan>,
        input: &mut Input,
        mut rows: RowBuffer,
        reach: Reach<'_>,
    ) -> Result<Self> {
        let Reach { from, direction, size, stop } = reach;
        let mut found = input.next(Direction::Forward)?;
        let mut has_earlier = false;
        if let Some(gap) = from.filter(|gap| found && gap.side == direction) {
            has_earlier = place_of_row(&plan, input)? == place_of_gap(&plan, gap)?;
            found = !has_earlier || input.next(Direction::Forward)?;
        }
        let behind = found.then(|| gap_beside(&plan, input, direction.reversed())).transpose()?;

        let stop =
            stop.map(|gap| place_of_gap(&plan, gap).map(|place| (place, gap.side))).transpose()?;
        let is_within = |row: &Input| -> Result<bool> {
            let Some((place, side)) = &stop else { return Ok(true) };
            Ok(match place_of_row(&plan, row)?.cmp(place) {
                Ordering::Equal => *side == direction,
                ordering => ordering.is_lt() == (direction == Direction::Forward),
            })
        };
        found = found && is_within(input)?;
        let width = plan
            .key_sources()
            .iter()
            .map(|column| column + 1)
            .fold(plan.fields().len(), usize::max);
        while found && rows.len() < size {
            rows.push(&*input, width)?;
            found = input.next(Direction::Forward)? && is_within(input)?;
        }
        Ok(Self { plan, direction, rows, behind, has_more: found, has_earlier })
    }

    /// The place on one side of a row, which is counted as it was read.
    pub(super) fn gap_beside(&mut self, row: usize, side: Direction) -> Result<Gap> {
        self.rows.visit(row)?;
        gap_beside(&self.plan, &self.rows, side)
    }

    /// The place beyond the last row that was read, if there is any.
    pub(super) fn ahead(&mut self) -> Result<Option<Gap>> {
        self.rows.len().checked_sub(1).map(|last| self.gap_beside(last, self.direction)).transpose()
    }
}
