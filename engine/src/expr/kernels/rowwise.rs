//! A step that has no kernel, run by its definition on the values of each row.

use std::sync::Arc;

use crate::batch::MOST_TEXT_BYTES;
use crate::storage::SelectionVector;
use crate::{Arena, Result, ValueRef, Vector, VectorBuilder};

pub(super) type Definition<'d> =
    &'d dyn for<'v> Fn(&[ValueRef<'v>], &'v Arena) -> Result<ValueRef<'v>>;

/// There must be an operand. If just one varies, and over few words, as codes and dates mostly do, the definition is
/// called once for each word that occurs.
pub(super) fn rowwise(operands: &[Arc<Vector>], definition: Definition<'_>) -> Option<Vector> {
    let len = operands.first()?.len();
    let mut varying = operands.iter().filter(|operand| operand.constant().is_none());
    let repeats = match (varying.next(), varying.next()) {
        (None, _) => Repeats::of(&operands[0]),
        (Some(only), None) => Repeats::of(only),
        _ => None,
    };
    match repeats {
        Some(Repeats { first_rows, numbers }) => {
            let results = call_each(operands, &SelectionVector::Listed(first_rows), definition)?;
            Some(results.compressed().take(&SelectionVector::Listed(numbers)))
        }
        None => call_each(operands, &SelectionVector::all(len), definition),
    }
}

fn call_each(
    operands: &[Arc<Vector>],
    rows: &SelectionVector,
    definition: Definition<'_>,
) -> Option<Vector> {
    let mut results = VectorBuilder::with_capacity(rows.len());
    let mut arena = Arena::default();
    operands.iter().for_each(|operand| operand.warm());
    for row in rows.iter() {
        arena.0.reset();
        let values =
            arena.0.alloc_slice_try_fill_iter(operands.iter().map(|operand| operand.get(row)));
        results.push(definition(values.ok()?, &arena).ok()?).ok()?;
        if results.text_size() > MOST_TEXT_BYTES {
            return None;
        }
    }
    Some(results.finish())
}

/// The different words of a vector, numbered as they first occur.
struct Repeats {
    first_rows: Vec<u32>,
    numbers: Vec<u32>,
}

impl Repeats {
    /// `None` if the words are too far apart for a table of them to pay.
    fn of(values: &Vector) -> Option<Self> {
        const UNSEEN: u32 = u32::MAX;
        let least = *values.bounds().start();
        let spread = Some(values.bounds().end().abs_diff(least))
            .filter(|n| *n <= 4 * values.len() as u64)?;
        let of_null = spread as usize + 1;
        let mut known = vec![UNSEEN; of_null + 1];
        let mut first_rows = Vec::new();
        let words = values.words();
        let numbers = words.iter().enumerate().map(|(row, word)| {
            let number = &mut known
                [if values.is_null(row) { of_null } else { word.abs_diff(least) as usize }];
            if *number == UNSEEN {
                *number = first_rows.len() as u32;
                first_rows.push(row as u32);
            }
            *number
        });
        let numbers = numbers.collect();
        Some(Self { first_rows, numbers })
    }
}
