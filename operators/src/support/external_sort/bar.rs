//! Ruling rows out of a top n without encoding their keys.

use std::cmp::Ordering;
use std::ops::RangeInclusive;

use scrollql_engine::storage::{Encoding, Key, SelectionVector, head_of};
use scrollql_engine::{SortOrder, ValueRef, Vector};

/// For each value, whether a key that begins with it can sort before `bar`. A doubtful one is marked. `None` if the
/// values cannot be judged so.
pub(super) fn may_precede(bar: &Key, values: &Vector, order: SortOrder) -> Option<Vec<bool>> {
    let mut marks = match values.encoding() {
        Encoding::Text(dictionary) => {
            let prefix = bar.leading_text(order)?;
            let is_near = |text: &[u8]| match order.is_descending() {
                true => text >= &prefix[..],
                false => text[..text.len().min(prefix.len())] <= prefix[..],
            };
            // Most texts lose by their first eight bytes, which compare as one number.
            let padding = if order.is_descending() {
                0
            } else {
                u64::MAX.unbounded_shr(8 * prefix.len().min(8) as u32)
            };
            let bar_head = head_of(&prefix) | padding;
            let losing = if order.is_descending() { Ordering::Less } else { Ordering::Greater };
            let may_win = |code: &i64| {
                let text = dictionary.get(*code as usize).as_bytes();
                head_of(text).cmp(&bar_head) != losing && is_near(text)
            };
            values.words().iter().map(may_win).collect()
        }
        encoding if encoding.is_ordered() => values
            .words_between(&SelectionVector::all(values.len()), words_up_to(bar, values, order)),
        _ => return None,
    };
    let nulls = values.nulls().unwrap_or_default();
    marks.iter_mut().zip(nulls).for_each(|(mark, is_null)| *mark |= is_null);
    Some(marks)
}

/// Bisection finds the last word, in the order of the sort, whose key does not lie past the bar.
fn words_up_to(bar: &Key, values: &Vector, order: SortOrder) -> RangeInclusive<i64> {
    let encoding = values.encoding();
    let mut key = Key::new();
    let mut is_past_bar = |word: i64| {
        let value = if encoding.is_integer_in_keys() {
            Ok(ValueRef::Integer(word))
        } else {
            encoding.decode(word)
        };
        key.clear();
        value.map(|value| key.push(value, order)).is_ok() && key > *bar
    };
    let [least, greatest] = [*values.bounds().start(), *values.bounds().end()].map(i128::from);
    let [best, mut beyond] =
        if order.is_descending() { [greatest, least - 1] } else { [least, greatest + 1] };
    let mut last = best;
    while last.abs_diff(beyond) > 1 {
        let middle = last.midpoint(beyond);
        if is_past_bar(middle as i64) {
            beyond = middle;
        } else {
            last = middle;
        }
    }
    best.min(last) as i64..=best.max(last) as i64
}
