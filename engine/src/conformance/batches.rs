//! Checks that a plan's batches hold the rows that it gives singly.

use super::reference::{Reference, same_row, violation};
use crate::{BatchRequest, Direction, Edge, Input, Plan, Result, Value};

/// Reads the plan several times in one tree: with other columns and sizes of batch, after some single rows, and with
/// pauses between batches.
pub(super) fn check(plan: &Plan, reference: &Reference) -> Result<()> {
    let mut input = Input::start(plan, &reference.environment)?;
    let mut random = fastrand::Rng::with_seed(0);
    let width = plan.fields().len();
    let expected = &reference.rows;
    for round in 0..6 {
        let columns = Vec::from_iter((0..width).filter(|_| round < 2 || random.bool()));
        let rows = if round % 2 == 0 { usize::MAX } else { random.usize(1..100) };
        let request = BatchRequest::for_columns(columns.iter().copied()).at_most(rows);
        let mut position = if round < 3 { 0 } else { random.usize(..=expected.len()) };
        input.rewind(Edge::Start)?;
        (0..position).try_for_each(|_| input.next(Direction::Forward).map(drop))?;
        while let Some(batch) = input.next_batch(request)? {
            for row in 0..batch.len() {
                let values =
                    columns.iter().map(|column| batch.row(row).get(*column).map(Value::from));
                let values = values.collect::<Result<Vec<_>>>()?;
                let wanted =
                    |row: &Vec<Value>| Vec::from_iter(columns.iter().map(|c| row[*c].clone()));
                if !expected.get(position).is_some_and(|row| same_row(&wanted(row), &values)) {
                    return Err(violation(plan, &format!("row {position} is another in a batch")));
                }
                position += 1;
            }
            if random.u8(..8) == 0 {
                input.pause()?;
                input.resume()?;
            }
        }
        if position != expected.len() {
            return Err(violation(plan, &format!("its batches end after {position} rows")));
        }
    }
    Ok(())
}
