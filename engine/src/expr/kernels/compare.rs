//! Comparisons. Each gives a mark for every row, which means nothing where an operand is NULL.

use std::cmp::Ordering;
use std::ops::RangeInclusive;

use super::arithmetic::{double, rescaled};
use crate::storage::{Dictionary, Encoding, Record, SelectionVector};
use crate::{Comparison, Value, ValueRef, Vector};

/// Compares the values at some positions with one value, without widening their words.
pub(super) fn with_constant(
    values: &Vector,
    positions: &SelectionVector,
    comparison: Comparison,
    constant: ValueRef<'_>,
) -> Option<Vec<bool>> {
    if let (Encoding::Text(dictionary), ValueRef::Text(constant)) = (values.encoding(), constant) {
        return Some(match comparison {
            Comparison::Equal => test_text(values, positions, dictionary, |text| text == constant),
            _ => test_text(values, positions, dictionary, |text| {
                comparison.accepts(text.cmp(constant))
            }),
        });
    }
    let word = word_like(values, constant)?;
    const NO_WORD: RangeInclusive<i64> = RangeInclusive::new(1, 0);
    let accepted = match comparison {
        Comparison::Equal | Comparison::NotEqual => word..=word,
        Comparison::Less => word.checked_sub(1).map_or(NO_WORD, |last| i64::MIN..=last),
        Comparison::LessOrEqual => i64::MIN..=word,
        Comparison::Greater => word.checked_add(1).map_or(NO_WORD, |first| first..=i64::MAX),
        Comparison::GreaterOrEqual => word..=i64::MAX,
    };
    let mut marks = values.words_between(positions, accepted);
    if comparison == Comparison::NotEqual {
        marks.iter_mut().for_each(|mark| *mark = !*mark);
    }
    Some(marks)
}

/// The word that a value would have in a vector whose words are ordered.
fn word_like(values: &Vector, value: ValueRef<'_>) -> Option<i64> {
    values.encoding().is_ordered().then_some(())?;
    let one = Vector::repeat(value, 1).ok()?;
    match (values.encoding(), one.encoding()) {
        (Encoding::Decimal(wanted), Encoding::Decimal(own)) if own < wanted => {
            one.word(0).checked_mul(10_i64.checked_pow(wanted - own)?)
        }
        (wanted, own) => wanted.is_same_as(own).then(|| one.word(0)),
    }
}

/// Tests each entry of a small dictionary once.
#[inline]
fn test_text(
    values: &Vector,
    positions: &SelectionVector,
    dictionary: &Dictionary,
    test: impl Fn(&str) -> bool,
) -> Vec<bool> {
    if 2 * dictionary.len() > positions.len() {
        return positions
            .iter()
            .map(|row| test(dictionary.get(values.word(row) as usize)))
            .collect();
    }
    let verdicts = Vec::from_iter((0..dictionary.len()).map(|entry| test(dictionary.get(entry))));
    values.take(positions).words().iter().map(|code| verdicts[*code as usize]).collect()
}

pub(super) fn pairwise(left: &Vector, comparison: Comparison, right: &Vector) -> Option<Vec<bool>> {
    match (left.encoding(), right.encoding()) {
        (Encoding::Decimal(a), Encoding::Decimal(b)) => {
            let [left, right] = [rescaled(left, *a.max(b))?, rescaled(right, *a.max(b))?];
            Some(marks(&left.words(), comparison, &right.words(), |word| word))
        }
        (a, b) if a.is_ordered() && a.is_same_as(b) => {
            Some(marks(&left.words(), comparison, &right.words(), |word| word))
        }
        (Encoding::Double, Encoding::Double) => {
            let [left, right] = [left.words(), right.words()];
            // NaN has a place in the order of SQL, and none in the processor's.
            let has_nan =
                left.iter().chain(&*right).fold(false, |any, word| any | double(*word).is_nan());
            (!has_nan).then(|| marks(&left, comparison, &right, double))
        }
        (
            Encoding::Decimal(_) | Encoding::Records(_),
            Encoding::Decimal(_) | Encoding::Records(_),
        ) => of_any_decimals(left, comparison, right),
        _ => None,
    }
}

/// Decimals that are long or differ in their places, as quotients do. Doubles decide all but close calls.
fn of_any_decimals(left: &Vector, comparison: Comparison, right: &Vector) -> Option<Vec<bool>> {
    /// Thousands of times the relative error of an approximation.
    const CLOSE: f64 = 1e-12;
    let pairs = approximations(left)?.into_iter().zip(approximations(right)?);
    let [if_less, if_greater] = [Ordering::Less, Ordering::Greater].map(|o| comparison.accepts(o));
    let mut marks = Vec::with_capacity(left.len());
    for (row, (a, b)) in pairs.enumerate() {
        marks.push(if (a - b).abs() > CLOSE * (a.abs() + b.abs()) {
            [if_greater, if_less][usize::from(a < b)]
        } else {
            comparison.accepts(left.get(row).ok()?.compare(right.get(row).ok()?))
        });
    }
    Some(marks)
}

/// `None` unless the values are decimals.
fn approximations(values: &Vector) -> Option<Vec<f64>> {
    let words = values.words();
    match values.encoding() {
        Encoding::Decimal(places) => {
            let unit = 1.0 / 10_u128.pow(*places) as f64;
            Some(words.iter().map(|digits| *digits as f64 * unit).collect())
        }
        Encoding::Records(records) => {
            let record = |code: &i64| Record::new(records.get(*code as usize));
            let approximate = |code| record(code).approximate(0).unwrap_or(f64::NAN);
            record(words.first()?).approximate(0)?;
            values.warm();
            Some(words.iter().map(approximate).collect())
        }
        _ => None,
    }
}

#[inline]
fn marks<T: PartialOrd>(
    left: &[i64],
    comparison: Comparison,
    right: &[i64],
    read: impl Fn(i64) -> T,
) -> Vec<bool> {
    let pairs = left.iter().zip(right).map(|(a, b)| (read(*a), read(*b)));
    match comparison {
        Comparison::Equal => pairs.map(|(a, b)| a == b).collect(),
        Comparison::NotEqual => pairs.map(|(a, b)| a != b).collect(),
        Comparison::Less => pairs.map(|(a, b)| a < b).collect(),
        Comparison::LessOrEqual => pairs.map(|(a, b)| a <= b).collect(),
        Comparison::Greater => pairs.map(|(a, b)| a > b).collect(),
        Comparison::GreaterOrEqual => pairs.map(|(a, b)| a >= b).collect(),
    }
}

/// Whether each value is in a sorted list.
pub(super) fn in_list(values: &Vector, sorted: &[Value]) -> Option<Vec<bool>> {
    /// Past so many values, a search of the list is quicker than a pass for each.
    const LONGEST_PASSED: usize = 16;
    let all = SelectionVector::all(values.len());
    match values.encoding() {
        Encoding::Text(dictionary) => Some(test_text(values, &all, dictionary, |text| {
            sorted.binary_search_by(|item| item.as_ref().compare(ValueRef::Text(text))).is_ok()
        })),
        _ if sorted.len() > values.len() => None,
        _ => {
            let list = sorted.iter().map(|item| word_like(values, item.as_ref()));
            let list: Vec<_> = list.collect::<Option<_>>()?;
            if list.len() > LONGEST_PASSED {
                return Some(
                    values.words().iter().map(|word| list.binary_search(word).is_ok()).collect(),
                );
            }
            let mut marks = vec![false; values.len()];
            for word in list.into_iter().filter(|word| values.bounds().contains(word)) {
                let equal = values.words_between(&all, word..=word);
                marks.iter_mut().zip(equal).for_each(|(mark, equal)| *mark |= equal);
            }
            Some(marks)
        }
    }
}
