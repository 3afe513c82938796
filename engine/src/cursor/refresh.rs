//! Finding out how the rows of a static cursor differ in a later snapshot.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use super::RowChanges;
use crate::storage::{Dependency, Stamp};
use crate::{CursorPlan, Direction, Environment, ErrorKind, Input, Plan, Result, Row};

/// What a planner knows of a cursor's query beyond its plan.
#[doc(hidden)]
pub trait ChangeFinder: Send + Sync + 'static {
    /// All that the rows depend on in the store.
    fn dependencies(&self) -> Arc<[Dependency]>;

    /// The changes, at about their own cost. `None` if they cannot be had so. `stamp` is of `old`.
    fn trace(
        &self,
        stamp: &Stamp,
        old: &Environment,
        new: &Environment,
        most: usize,
    ) -> Result<FoundChanges>;

    /// A plan for the cursor's columns and then some more, whose order leaves no ties.
    fn keyed(&self, environment: &Environment) -> Result<Plan>;
}

impl fmt::Debug for dyn ChangeFinder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("ChangeFinder")
    }
}

/// The outcome of a search for changes, and what it took.
#[derive(Default)]
#[doc(hidden)]
#[non_exhaustive]
pub struct FoundChanges {
    /// `None` if the search was given up.
    pub changes: Option<RowChanges>,
    pub rows_read: u64,
}

/// When to give up a search.
#[derive(Clone, Copy)]
pub(super) struct Limits {
    changes: usize,
    /// For a comparison of the two lists.
    rows: u128,
}

impl Limits {
    /// Beyond these, a grid is quicker to fetch its rows again.
    pub(super) const FOR_A_GRID: Self = Self { changes: 10_000, rows: 250_000 };
    pub(super) const NONE: Self = Self { changes: usize::MAX, rows: u128::MAX };
}

pub(super) struct Search<'a> {
    pub(super) plan: &'a CursorPlan,
    pub(super) stamp: Option<&'a Stamp>,
    pub(super) old: &'a Environment,
    pub(super) new: &'a Environment,
    pub(super) limits: Limits,
}

impl Search<'_> {
    pub(super) fn run(&self) -> Result<FoundChanges> {
        let mut traced = FoundChanges::default();
        let Some(finder) = &self.plan.change_finder else {
            return self.compare(self.plan.fetch_plan());
        };
        if let Some(stamp) = self.stamp {
            // The comparison meets the same error if it is one of the query's own.
            traced = match finder.trace(stamp, self.old, self.new, self.limits.changes) {
                Err(error)
                    if !matches!(error.kind(), ErrorKind::Cancelled | ErrorKind::TimedOut) =>
                {
                    debug_assert_ne!(error.kind(), ErrorKind::Contract, "{error}");
                    FoundChanges::default()
                }
                outcome => outcome?,
            };
        }
        if traced.changes.is_some() {
            return Ok(traced);
        }
        let mut compared = self.compare(&finder.keyed(self.new)?)?;
        compared.rows_read += traced.rows_read;
        Ok(compared)
    }

    /// Merges the old rows with the new by the plan's order. Rows that tie on it are paired as they come.
    fn compare(&self, plan: &Plan) -> Result<FoundChanges> {
        let mut old = Side::start(plan, self.old)?;
        let mut new = Side::start(plan, self.new)?;
        let mut changes = RowChanges::default();
        let mut memory = self.new.memory.reservation();
        let is_within_limits = loop {
            if changes.len() > self.limits.changes
                || old.position.max(new.position) > self.limits.rows
            {
                break false;
            }
            memory.grow_to(2 * changes.len() * size_of::<u128>())?;
            let order = match (old.input.is_on_row(), new.input.is_on_row()) {
                (false, false) => break true,
                (true, false) => Ordering::Less,
                (false, true) => Ordering::Greater,
                (true, true) => order_of(plan, &old.input, &new.input)?,
            };
            match order {
                Ordering::Less => changes.removed.push(old.position),
                Ordering::Greater => changes.inserted.push(new.position),
                Ordering::Equal if self.differ(&old.input, &new.input)? => {
                    changes.updated.push(new.position)
                }
                Ordering::Equal => {}
            }
            if order.is_le() {
                old.advance()?;
            }
            if order.is_ge() {
                new.advance()?;
            }
        };
        let rows_read = old.input.rows_read() + new.input.rows_read();
        Ok(FoundChanges { changes: is_within_limits.then_some(changes), rows_read })
    }

    fn differ(&self, old: &Input, new: &Input) -> Result<bool> {
        for column in 0..self.plan.fields().len() {
            if !old.column(column)?.is_identical(new.column(column)?) {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

fn order_of(plan: &Plan, old: &Input, new: &Input) -> Result<Ordering> {
    for key in plan.order() {
        let order = key.order.compare(old.column(key.column)?, new.column(key.column)?);
        if order.is_ne() {
            return Ok(order);
        }
    }
    Ok(Ordering::Equal)
}

/// One of the two lists, and the position of the row that it is on.
struct Side {
    input: Input,
    position: u128,
}

impl Side {
    fn start(plan: &Plan, environment: &Environment) -> Result<Self> {
        let mut side = Self { input: Input::start(plan, environment)?, position: 0 };
        side.advance().map(|()| side)
    }

    fn advance(&mut self) -> Result<()> {
        self.position += 1;
        self.input.next(Direction::Forward).map(drop)
    }
}
