//! FETCH and MOVE, on an open cursor.

use scrollql_engine::{Direction, MemoryBudget, RowBuffer, bail};
use scrollql_planner::Movement;

use crate::{Cursor, Fetch, FetchStatus, Result, Rows};

/// The result of the statement, and what `@@FETCH_STATUS` is to say.
pub(super) struct Moved {
    pub(super) rows: Rows,
    pub(super) status: FetchStatus,
}

pub(super) type Action = fn(&mut Cursor, Movement, &MemoryBudget) -> Result<Moved>;

/// The rows are copied, so that the cursor has moved by the time that the statement returns. A hole
/// gives no row, and counts as one of a run.
pub(super) fn fetch(
    cursor: &mut Cursor,
    movement: Movement,
    memory: &MemoryBudget,
) -> Result<Moved> {
    let (step, count) = match movement {
        Movement::Run { direction: Direction::Forward, rows, .. } => (Fetch::Next, rows),
        Movement::Run { direction: Direction::Backward, rows, .. } => (Fetch::Prior, rows),
        Movement::Single(step) => (step, 1),
        _ => bail!(Unsupported, "a session cannot make this movement"),
    };
    let mut rows = RowBuffer::new(memory.reservation());
    for _ in 0..count {
        if let Some(row) = cursor.fetch(step)? {
            rows.push_values(row.values())?;
        } else if cursor.status() == FetchStatus::NoRow {
            break;
        }
    }
    let status = if rows.is_empty() { cursor.status() } else { FetchStatus::Row };
    Ok(Moved { rows: Rows::copied(cursor.fields().clone(), rows, Direction::Forward), status })
}

pub(super) fn skip(
    cursor: &mut Cursor,
    movement: Movement,
    memory: &MemoryBudget,
) -> Result<Moved> {
    let passed = match movement {
        Movement::Run { direction, rows, .. } => cursor.skip(direction, rows)?,
        Movement::Single(step) => cursor.fetch(step)?.is_some().into(),
        _ => bail!(Unsupported, "a session cannot make this movement"),
    };
    let mut rows = Rows::none(memory);
    match passed.try_into() {
        Ok(passed) => rows.changed = passed,
        Err(_) => bail!(Overflow, "MOVE would pass {passed} rows, too many to report"),
    }
    let ran_off = passed > 0 && cursor.status() == FetchStatus::NoRow;
    Ok(Moved { rows, status: if ran_off { FetchStatus::Row } else { cursor.status() } })
}
