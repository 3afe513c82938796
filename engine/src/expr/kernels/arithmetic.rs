//! Arithmetic and widening casts. Each gives `None` for operands that it has no loop for, and if any row fails.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use super::{PackedMoment, either_null, map_words};
use crate::storage::{ColumnType, Decimal, Encoding};
use crate::{Arithmetic, DataType, Vector};

pub(super) fn apply(operator: Arithmetic, left: &Vector, right: &Vector) -> Option<Vector> {
    use Arithmetic::{Add, Multiply, Subtract};
    match (left.encoding(), right.encoding(), operator) {
        (Encoding::Integer, Encoding::Integer, _) => {
            on_words(operator, left, right, Encoding::Integer)
        }
        (Encoding::Decimal(a), Encoding::Decimal(b), Add | Subtract) => {
            let places = *a.max(b);
            let [left, right] = [rescaled(left, places)?, rescaled(right, places)?];
            on_words(operator, &left, &right, Encoding::Decimal(places))
        }
        (Encoding::Decimal(a), Encoding::Decimal(b), Multiply) if a + b <= Decimal::MAX_SCALE => {
            on_words(operator, left, right, Encoding::Decimal(a + b))
        }
        (Encoding::Double, Encoding::Double, _) => on_doubles(operator, left, right),
        _ => None,
    }
}

/// Decimals with at least as many places as they have.
pub(super) fn rescaled(values: &Vector, places: u32) -> Option<Cow<'_, Vector>> {
    let Encoding::Decimal(own) = values.encoding() else { return None };
    if *own == places {
        return Some(Cow::Borrowed(values));
    }
    let factor = 10_i64.checked_pow(places - own)?;
    let factors = Vector::repeat(crate::ValueRef::Integer(factor), values.len()).ok()?;
    on_words(Arithmetic::Multiply, values, &factors, Encoding::Decimal(places)).map(Cow::Owned)
}

/// Where the operands' bounds show that no row can overflow, the loop has no check and is many rows to an instruction.
fn on_words(
    operator: Arithmetic,
    left: &Vector,
    right: &Vector,
    encoding: Encoding,
) -> Option<Vector> {
    let nulls = either_null(left, right);
    let bounds = result_bounds(operator, left.bounds(), right.bounds());
    let [a, b] = [left.words(), right.words()];
    let pairs = a.iter().copied().zip(b.iter().copied());
    let is_small =
        |bounds: RangeInclusive<i64>| *bounds.start() >= 0 && *bounds.end() <= u32::MAX.into();
    let are_small = is_small(left.bounds()) && is_small(right.bounds());
    let words = match (operator, &bounds) {
        (Arithmetic::Add, Some(_)) => pairs.map(|(a, b)| a.wrapping_add(b)).collect(),
        (Arithmetic::Subtract, Some(_)) => pairs.map(|(a, b)| a.wrapping_sub(b)).collect(),
        (Arithmetic::Multiply, Some(_)) => pairs.map(|(a, b)| a.wrapping_mul(b)).collect(),
        (Arithmetic::Divide, Some(_)) if are_small => {
            pairs.map(|(a, b)| (a as u32 / b as u32).into()).collect()
        }
        (Arithmetic::Remainder, Some(_)) if are_small => {
            pairs.map(|(a, b)| (a as u32 % b as u32).into()).collect()
        }
        _ => {
            let mut words = Vec::with_capacity(a.len());
            for (row, (a, b)) in pairs.enumerate() {
                let is_null = || nulls.as_ref().is_some_and(|nulls| nulls[row]);
                words.push(operator.on_integers(a, b).or_else(|| is_null().then_some(0))?);
            }
            words
        }
    };
    Some(Vector::of_words(encoding, words, nulls).within(bounds.unwrap_or(Vector::UNBOUNDED)))
}

/// `None` unless every pair of words within the operands' bounds has a result.
fn result_bounds(
    operator: Arithmetic,
    left: RangeInclusive<i64>,
    right: RangeInclusive<i64>,
) -> Option<RangeInclusive<i64>> {
    if matches!(operator, Arithmetic::Divide | Arithmetic::Remainder) && *right.start() <= 0 {
        return None;
    }
    if operator == Arithmetic::Remainder {
        let greatest = right.end() - 1;
        return Some(if *left.start() < 0 { -greatest } else { 0 }..=greatest);
    }
    let [a, b] = [*left.start(), *left.end()];
    let [c, d] = [*right.start(), *right.end()];
    let corner = |a, b| operator.on_integers(a, b);
    let corners = [corner(a, c)?, corner(a, d)?, corner(b, c)?, corner(b, d)?];
    Some(*corners.iter().min()?..=*corners.iter().max()?)
}

/// A result that is not finite may be an error, so it is left to the definition.
fn on_doubles(operator: Arithmetic, left: &Vector, right: &Vector) -> Option<Vector> {
    let [a, b] = [left.words(), right.words()];
    let pairs = a.iter().zip(b.iter()).map(|(a, b)| (double(*a), double(*b)));
    let words: Vec<_> = match operator {
        Arithmetic::Add => pairs.map(|(a, b)| word(a + b)).collect(),
        Arithmetic::Subtract => pairs.map(|(a, b)| word(a - b)).collect(),
        Arithmetic::Multiply => pairs.map(|(a, b)| word(a * b)).collect(),
        Arithmetic::Divide => pairs.map(|(a, b)| word(a / b)).collect(),
        Arithmetic::Remainder => return None,
    };
    let are_finite = words.iter().fold(true, |all, word| all & double(*word).is_finite());
    are_finite.then(|| Vector::of_words(Encoding::Double, words, either_null(left, right)))
}

/// The casts that typing inserts between numbers and between times, and that from a timestamp to its date.
pub(super) fn widen(values: &Vector, target: ColumnType) -> Option<Vector> {
    (target == target.data_type().into()).then_some(())?;
    let monotonic = |encoding, function: fn(i64) -> i64| {
        let bounds = function(*values.bounds().start())..=function(*values.bounds().end());
        map_words(values, encoding, function).within(bounds)
    };
    Some(match (values.encoding(), target.data_type()) {
        (Encoding::Integer, DataType::Decimal) => monotonic(Encoding::Decimal(0), |whole| whole),
        (Encoding::Integer, DataType::Double) => {
            map_words(values, Encoding::Double, |n| word(n as f64))
        }
        (Encoding::Date, DataType::Timestamp) => {
            map_words(values, Encoding::Timestamp, |date| PackedMoment::of_date(date).0)
        }
        (Encoding::Timestamp, DataType::TimestampTz) => {
            monotonic(Encoding::TimestampTz, |word| word)
        }
        (Encoding::TimestampTz, DataType::Timestamp) => monotonic(Encoding::Timestamp, |word| word),
        (Encoding::Timestamp | Encoding::TimestampTz, DataType::Date) => {
            monotonic(Encoding::Date, |word| PackedMoment(word).date())
        }
        _ => return None,
    })
}

#[inline]
pub(super) fn double(word: i64) -> f64 {
    f64::from_bits(word.cast_unsigned())
}

#[inline]
fn word(double: f64) -> i64 {
    double.to_bits().cast_signed()
}
