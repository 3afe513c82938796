//! Running compiled expressions on a batch.
//!
//! Each step is run for all the rows before the next. A step's operands are dense vectors, so its *kernel* is a plain
//! loop. Where a step has no kernel for its operands, its row-at-a-time definition is called on their values.
//!
//! No error is raised here. A failure gives `None`, and the evaluator then goes through the batch row by row, so
//! results and errors have one definition. For that to be sound, whatever a row would evaluate is evaluated here too.

mod arithmetic;
mod compare;
mod conditions;
mod like;
mod moment;
mod rowwise;

use std::sync::Arc;

pub(super) use self::moment::PackedMoment;
use self::rowwise::{Definition, rowwise};
use super::arithmetic::negate;
use super::step::{Frame, Step, cast, concat};
use crate::storage::{Encoding, SelectionVector};
use crate::{Batch, ValueRef, Vector, VectorBuilder};

pub(super) struct Kernels<'a> {
    pub(super) batch: &'a Batch,
    pub(super) frame: Frame<'a>,
}

/// The values of some of the rows of a choice, and which rows those are.
struct Arm {
    rows: SelectionVector,
    values: Arc<Vector>,
}

impl<'a> Kernels<'a> {
    /// The value of a step at some positions of the batch.
    pub(super) fn vector(&self, step: &'a Step, rows: &SelectionVector) -> Option<Arc<Vector>> {
        let computed = match step {
            Step::Column(column) => return self.batch.column_at(*column, rows).ok(),
            _ if rows.is_empty() => VectorBuilder::default().finish(),
            Step::Constant(_) | Step::Parameter(_) => {
                let value = step.value(&self.frame).ok().filter(|value| fits_a_word(*value))?;
                Vector::repeat(value, rows.len()).ok()?
            }
            Step::Condition(_) => self.truths(step, rows)?.into_vector(),
            Step::Case(steps) => self.case(steps, rows)?,
            Step::Coalesce(choices) => self.coalesce(choices, rows)?,
            Step::Arithmetic(operator, operands) => {
                let operands = self.vectors(&operands[..], rows)?;
                let each: Definition = &|values, _| operator.apply(values[0], values[1]);
                arithmetic::apply(*operator, &operands[0], &operands[1])
                    .or_else(|| rowwise(&operands, each))?
            }
            Step::Negate(operand) => {
                rowwise(&[self.vector(operand, rows)?], &|values, _| negate(values[0]))?
            }
            Step::Concat(parts) => rowwise(&self.vectors(parts, rows)?, &|values, arena| {
                if has_null(values) { Ok(ValueRef::Null) } else { concat(values, arena) }
            })?,
            Step::Cast(target, operand) => {
                let operand = self.vector(operand, rows)?;
                let each: Definition = &|values, arena| cast(values[0], *target, arena);
                arithmetic::widen(&operand, *target).or_else(|| rowwise(&[operand], each))?
            }
            Step::Function(function, arguments) => {
                let function = function.definition();
                let mut operands = self.vectors(arguments, rows)?;
                if let Some(results) = function.call_vectorized(&operands) {
                    return Some(Arc::new(results));
                }
                // A call with no arguments is still made for so many rows.
                if arguments.is_empty() {
                    operands.push(Arc::new(Vector::repeat(ValueRef::Integer(0), rows.len()).ok()?));
                }
                rowwise(&operands, &|values, arena| match has_null(values)
                    && !function.takes_nulls()
                {
                    true => Ok(ValueRef::Null),
                    false => function.call(&values[..arguments.len()], arena),
                })?
            }
        };
        Some(Arc::new(computed))
    }

    fn vectors(&self, steps: &'a [Step], rows: &SelectionVector) -> Option<Vec<Arc<Vector>>> {
        steps.iter().map(|step| self.vector(step, rows)).collect()
    }

    /// Each condition and result is evaluated only for the rows that come to it.
    fn case(&self, steps: &'a [Step], rows: &SelectionVector) -> Option<Vector> {
        let mut open = Undecided::all(rows);
        let mut arms = Vec::new();
        for [condition, result] in steps.as_chunks().0 {
            let chosen = open.split_off(&self.truths(condition, &open.positions)?.are_true());
            arms.push(Arm { values: self.vector(result, &chosen.positions)?, rows: chosen.rows });
        }
        arms.push(Arm { values: self.vector(steps.last()?, &open.positions)?, rows: open.rows });
        merge(arms, rows.len())
    }

    fn coalesce(&self, choices: &'a [Step], rows: &SelectionVector) -> Option<Vector> {
        let mut open = Undecided::all(rows);
        let mut arms = Vec::new();
        for choice in choices {
            let values = self.vector(choice, &open.positions)?;
            let has_value = Vec::from_iter((0..values.len()).map(|row| !values.is_null(row)));
            let values = values.take(&SelectionVector::all(values.len()).keep(&has_value));
            arms.push(Arm { rows: open.split_off(&has_value).rows, values: Arc::new(values) });
        }
        let nulls = Vector::repeat(ValueRef::Null, open.rows.len()).ok()?;
        arms.push(Arm { rows: open.rows, values: Arc::new(nulls) });
        merge(arms, rows.len())
    }
}

/// Some of the rows that a step is evaluated for: their numbers among those, and their positions in the batch.
struct Undecided {
    rows: SelectionVector,
    positions: SelectionVector,
}

impl Undecided {
    fn all(positions: &SelectionVector) -> Self {
        Self { rows: SelectionVector::all(positions.len()), positions: positions.clone() }
    }

    fn keep(&self, marks: &[bool]) -> Self {
        Self { rows: self.rows.keep(marks), positions: self.positions.keep(marks) }
    }

    /// Removes the rows that are marked, and returns them.
    fn split_off(&mut self, marks: &[bool]) -> Self {
        let marked = self.keep(marks);
        *self = self.keep(&Vec::from_iter(marks.iter().map(|mark| !mark)));
        marked
    }
}

/// Puts the values of the arms, which have each row once, in the order of the rows.
fn merge(arms: Vec<Arm>, len: usize) -> Option<Vector> {
    let mut all = VectorBuilder::with_capacity(len);
    let mut order = vec![0; len];
    let mut next = 0..;
    for Arm { rows, values } in arms.iter().filter(|arm| !arm.rows.is_empty()) {
        all.append(values).ok()?;
        rows.iter().zip(&mut next).for_each(|(row, position)| order[row] = position);
    }
    Some(all.finish().take(&SelectionVector::Listed(order)))
}

/// A vector of a function of each word, with NULL in the same rows.
#[inline]
pub(super) fn map_words(
    values: &Vector,
    encoding: Encoding,
    function: impl Fn(i64) -> i64,
) -> Vector {
    let words = values.words().iter().map(move |word| function(*word)).collect();
    Vector::of_words(encoding, words, values.nulls().map(Vec::from))
}

/// For each row, whether either value is NULL.
fn either_null(left: &Vector, right: &Vector) -> Option<Vec<bool>> {
    match (left.nulls(), right.nulls()) {
        (Some(left), Some(right)) => Some(left.iter().zip(right).map(|(a, b)| a | b).collect()),
        (left, right) => left.or(right).map(Vec::from),
    }
}

fn has_null(values: &[ValueRef<'_>]) -> bool {
    values.iter().any(|value| value.is_null())
}

/// A program may bind a timestamp that is finer than the microseconds of a word.
fn fits_a_word(value: ValueRef<'_>) -> bool {
    match value {
        ValueRef::Timestamp(moment) | ValueRef::TimestampTz(moment) => moment.nanosecond() == 0,
        ValueRef::Time(time) => time.nanosecond() == 0,
        _ => true,
    }
}
