//! The keys of a batch's rows, and their numbers in a [`KeySet`].

use std::sync::Arc;

use scrollql_engine::storage::Key;
use scrollql_engine::{Result, SortOrder, ValueRef, Vector};

use super::key_set::KeySet;

/// The number of a key that is not in a set.
pub(crate) const NO_KEY: u32 = u32::MAX;

/// Replaces `key` with the values of one row. Those past the end of `orders` are ascending.
#[inline]
pub(crate) fn encode_row(
    values: &[Arc<Vector>],
    row: usize,
    orders: &[SortOrder],
    key: &mut Key,
) -> Result<()> {
    key.clear();
    for (part, vector) in values.iter().enumerate() {
        vector.push_key(row, orders.get(part).copied().unwrap_or(SortOrder::ASC), key)?;
    }
    Ok(())
}

/// A key for each of some rows.
#[derive(Clone, Copy)]
pub(crate) struct BatchKeys<'k> {
    parts: &'k [Arc<Vector>],
    orders: &'k [SortOrder],
    len: usize,
    /// If not, a key with a NULL is in no set.
    nulls_match: bool,
}

impl<'k> BatchKeys<'k> {
    /// The first so many rows, among which NULL equals NULL.
    pub(crate) fn for_groups(parts: &'k [Arc<Vector>], len: usize) -> Self {
        Self { parts, orders: &[], len, nulls_match: true }
    }

    /// The first so many rows, among which NULL equals nothing.
    pub(crate) fn for_join(parts: &'k [Arc<Vector>], len: usize) -> Self {
        Self { nulls_match: false, ..Self::for_groups(parts, len) }
    }

    pub(crate) fn in_orders(self, orders: &'k [SortOrder]) -> Self {
        Self { orders, ..self }
    }

    /// The number of each row's key, or [`NO_KEY`].
    pub(crate) fn find_in(self, set: &KeySet) -> Result<Vec<u32>> {
        match self.integers() {
            Some(only) => Ok(without_nulls(set.find_integers(&only.words()[..self.len]), only)),
            None => self.number(|key| set.find(key).map_or(NO_KEY, |number| number as u32)),
        }
    }

    /// The number of each row's key, which is added if it is new. There must be room for them below [`NO_KEY`].
    pub(crate) fn add_to(self, set: &mut KeySet) -> Result<Vec<u32>> {
        match self.integers() {
            Some(only) => {
                Ok(without_nulls(set.add_integers(&only.words()[..self.len], only.nulls()), only))
            }
            None => self.number(|key| set.add(key).number as u32),
        }
    }

    /// The only part, if each key is that of an ascending integer or is in no set.
    fn integers(self) -> Option<&'k Vector> {
        let [only] = self.parts else { return None };
        let is_plain = only.encoding().is_integer_in_keys()
            && !self.orders.iter().any(|order| order.is_descending())
            && (only.nulls().is_none() || !self.nulls_match);
        (is_plain && self.combinations().is_none_or(|count| count > FEW_COMBINATIONS))
            .then_some(only)
    }

    /// Asks for the number of each row's key in turn, or of each different one if their words allow few.
    fn number(self, mut number_of: impl FnMut(&Key) -> u32) -> Result<Vec<u32>> {
        let mut key = Key::new();
        let mut of_row = |row: usize| {
            if !self.nulls_match && self.parts.iter().any(|part| part.is_null(row)) {
                return Ok(NO_KEY);
            }
            encode_row(self.parts, row, self.orders, &mut key).map(|()| number_of(&key))
        };
        let Some(combinations) = self.combinations() else {
            return (0..self.len).map(of_row).collect();
        };
        let mut known = vec![None; combinations];
        let mut numbers = self.combination_of_each();
        for (row, number) in numbers.iter_mut().enumerate() {
            *number = match known[*number as usize] {
                Some(known) => known,
                None => *known[*number as usize].insert(of_row(row)?),
            };
        }
        Ok(numbers)
    }

    /// How many keys the bounds of the parts allow, if a table of them would be no longer than the rows.
    fn combinations(self) -> Option<usize> {
        let count =
            self.parts.iter().try_fold(1_usize, |count, part| count.checked_mul(choices(part)?))?;
        (count <= self.len.max(FEW_COMBINATIONS)).then_some(count)
    }

    /// Each row's words as one number in mixed radix. NULL is the last digit of its part.
    fn combination_of_each(self) -> Vec<u32> {
        let mut combinations = vec![0; self.len];
        for part in self.parts {
            let radix = choices(part).unwrap_or(1) as u32;
            let least = *part.bounds().start();
            let words = part.words();
            let digits = words.iter().map(|word| word.wrapping_sub(least) as u32);
            let append =
                |(combination, digit): (&mut u32, u32)| *combination = *combination * radix + digit;
            match part.nulls() {
                None => combinations.iter_mut().zip(digits).for_each(append),
                Some(nulls) => {
                    let digits = digits
                        .zip(nulls)
                        .map(|(digit, is_null)| if *is_null { radix - 1 } else { digit });
                    combinations.iter_mut().zip(digits).for_each(append);
                }
            }
        }
        combinations
    }

    /// The first row after a given one that has another key, or else the number of rows.
    pub(crate) fn end_of_run(self, first: usize) -> Result<usize> {
        let mut end = if self.parts.is_empty() { self.len } else { first + 1 };
        while end < self.len && self.are_equal(first, end)? {
            end += 1;
        }
        Ok(end)
    }

    #[inline]
    fn are_equal(self, first: usize, second: usize) -> Result<bool> {
        for part in self.parts {
            let is_same = match [part.is_null(first), part.is_null(second)] {
                [false, false] if part.word(first) == part.word(second) => true,
                [false, false] if part.encoding().is_ordered() => false,
                _ => ValueRef::compare(part.get(first)?, part.get(second)?).is_eq(),
            };
            if !is_same {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// A table of so many keys is always quicker than the set.
const FEW_COMBINATIONS: usize = 64;

/// How many different words a vector may have, with one more for NULL.
fn choices(part: &Vector) -> Option<usize> {
    let spread = usize::try_from(part.bounds().end().abs_diff(*part.bounds().start())).ok()?;
    spread.checked_add(1 + usize::from(part.nulls().is_some()))
}

fn without_nulls(mut numbers: Vec<u32>, values: &Vector) -> Vec<u32> {
    let pairs = numbers.iter_mut().zip(values.nulls().unwrap_or_default());
    pairs.for_each(|(number, is_null)| *number = if *is_null { NO_KEY } else { *number });
    numbers
}
