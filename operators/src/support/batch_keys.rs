//! The keys of a batch's rows, and their numbers in a [`KeySet`].

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use scrollql_engine::storage::{Encoding, Key, SelectionVector};
use scrollql_engine::{Result, SortOrder, ValueRef, Vector};

use super::helpers::Helpers;
pub(crate) use super::key_set::NO_KEY;
use super::key_set::{KeySet, MOST_PLACES, Search};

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

/// A set that batches are added to must stop growing at this size, so that their numbers stay below [`NO_KEY`].
pub(crate) const MOST_KEYS: usize = 1 << 31;

/// The first row with each of the numbers that adding some rows has given out, which are the first of `new`.
pub(crate) fn first_rows(numbers: &[u32], new: Range<usize>) -> Vec<u32> {
    if new.is_empty() {
        return Vec::new();
    }
    // Each row is written whether it is a first or not, so no branch depends on that.
    let mut rows = vec![0; new.len().min(numbers.len()) + 1];
    let mut found = 0;
    for (row, number) in (0..).zip(numbers) {
        rows[found] = row;
        found += usize::from(*number as usize == new.start + found);
    }
    rows.truncate(found);
    rows
}

/// A key for each of some rows.
#[derive(Clone, Copy)]
pub(crate) struct BatchKeys<'k> {
    parts: &'k [Arc<Vector>],
    orders: &'k [SortOrder],
    len: usize,
    /// If not, a key with a NULL is in no set.
    nulls_match: bool,
    prepared: Option<&'k PreparedKeys>,
}

/// All the work on a batch's keys that needs no set, and so can be done on another thread.
#[derive(Clone)]
pub(crate) struct PreparedKeys {
    lookups: Lookups,
    encoded: EncodedKeys,
}

struct KeyPart<'k> {
    values: &'k Vector,
    words: Cow<'k, [i64]>,
    order: SortOrder,
}

/// The keys of some rows, end to end.
#[derive(Clone)]
struct EncodedKeys {
    bytes: Key,
    ends: Vec<usize>,
}

impl EncodedKeys {
    fn slices(&self) -> Vec<&[u8]> {
        let mut start = 0;
        self.ends.iter().map(|end| &self.bytes[std::mem::replace(&mut start, *end)..*end]).collect()
    }
}

/// The rows of a batch whose keys must be looked up: all that can match or, if their words allow few different
/// keys, the first with each.
#[derive(Clone)]
struct Lookups {
    rows: SelectionVector,
    /// Each row's key as a small number, if there are few.
    combinations: Option<Vec<u32>>,
    /// How many rows or combinations there are.
    places: usize,
}

impl Lookups {
    /// The number of every row, given those that were looked up.
    fn spread(&self, found: Vec<u32>) -> Vec<u32> {
        let Self { rows, combinations, places } = self;
        if combinations.is_none() && rows.is_all(*places) {
            return found;
        }
        let mut known = vec![NO_KEY; *places];
        for (row, number) in rows.iter().zip(found) {
            known[combinations.as_ref().map_or(row, |of_rows| of_rows[row] as usize)] = number;
        }
        let Some(of_rows) = combinations else { return known };
        of_rows.iter().map(|of_row| known[*of_row as usize]).collect()
    }
}

/// [Adds](BatchKeys::add_to) the keys of several batches, and gives the numbers for each.
pub(crate) fn add_all(
    batches: &[BatchKeys<'_>],
    set: &mut KeySet,
    helpers: &Helpers,
) -> Result<Vec<Vec<u32>>> {
    let can_share = (2..=MOST_PLACES).contains(&batches.len())
        && batches.iter().all(|keys| keys.len <= MOST_PLACES);
    let is_shared = !helpers.is_empty() && set.is_worth_sharing() && can_share;
    let mut numbers = Vec::with_capacity(batches.len());
    for keys in batches {
        if is_shared && !keys.may_suit_array(set) {
            break;
        }
        numbers.push(keys.add_to(set)?);
    }
    let batches = &batches[numbers.len()..];
    if batches.is_empty() {
        return Ok(numbers);
    }
    let prepared: Vec<_> =
        helpers.map(batches, |keys| keys.prepared()).into_iter().collect::<Result<_>>()?;
    let searches: Vec<Search<'_>> =
        helpers.map(&prepared, |keys| set.search(keys.encoded.slices()));
    let found = set.add_missing(searches, helpers);
    numbers.extend(prepared.iter().zip(found).map(|(keys, found)| keys.lookups.spread(found)));
    Ok(numbers)
}

impl<'k> BatchKeys<'k> {
    /// The first so many rows, among which NULL equals NULL.
    pub(crate) fn for_groups(parts: &'k [Arc<Vector>], len: usize) -> Self {
        Self { parts, orders: &[], len, nulls_match: true, prepared: None }
    }

    /// The first so many rows, among which NULL equals nothing.
    pub(crate) fn for_join(parts: &'k [Arc<Vector>], len: usize) -> Self {
        Self { nulls_match: false, ..Self::for_groups(parts, len) }
    }

    pub(crate) fn in_orders(self, orders: &'k [SortOrder]) -> Self {
        Self { orders, ..self }
    }

    /// `None` for integers, which mostly need no encoding.
    pub(crate) fn prepare(self) -> Result<Option<PreparedKeys>> {
        self.integers().is_none().then(|| self.prepared().map(Cow::into_owned)).transpose()
    }

    /// The same keys, given what [`prepare`](Self::prepare) has made of them.
    pub(crate) fn with_prepared(self, prepared: Option<&'k PreparedKeys>) -> Self {
        Self { prepared, ..self }
    }

    fn prepared(self) -> Result<Cow<'k, PreparedKeys>> {
        if let Some(prepared) = self.prepared {
            return Ok(Cow::Borrowed(prepared));
        }
        let lookups = self.lookups();
        Ok(Cow::Owned(PreparedKeys { encoded: self.encode(&lookups.rows)?, lookups }))
    }

    /// The number of each row's key, or [`NO_KEY`].
    pub(crate) fn find_in(self, set: &KeySet) -> Result<Vec<u32>> {
        let Some(only) = self.integers() else { return self.number(|keys| set.find_all(keys)) };
        let integers = &only.words()[..self.len];
        let mut numbers = set.find_in_array(integers);
        if !set.has_only_array() {
            let is_open = |(integer, number): (&i64, &u32)| {
                (*number == NO_KEY) & set.may_have_elsewhere(*integer)
            };
            let open = Vec::from_iter(integers.iter().zip(&numbers).map(is_open));
            let rows = SelectionVector::all(self.len).keep(&open);
            let found = set.find_all(&self.encode(&rows)?.slices());
            rows.iter().zip(found).for_each(|(row, number)| numbers[row] = number);
        }
        Ok(without_nulls(numbers, only))
    }

    /// The number of each row's key, which is added if it is new. There must be room for them below [`NO_KEY`].
    pub(crate) fn add_to(self, set: &mut KeySet) -> Result<Vec<u32>> {
        let Some(only) = self.integers() else { return self.number(|keys| set.add_all(keys)) };
        let integers = &only.words()[..self.len];
        if !set.make_places_for(integers) {
            return self.number(|keys| set.add_all(keys));
        }
        let mut numbers = set.find_in_array(integers);
        let mut key = Key::new();
        for (row, (number, integer)) in numbers.iter_mut().zip(integers).enumerate() {
            if *number == NO_KEY && !only.is_null(row) {
                *number = set.add_integer(*integer, &mut key) as u32;
            }
        }
        Ok(without_nulls(numbers, only))
    }

    /// One thread fills a set's array sooner than several fill its table. Ids that come in no order look sparse at
    /// first, so integers are given some time to prove dense.
    fn may_suit_array(self, set: &mut KeySet) -> bool {
        const KEYS_ON_TRIAL: usize = 1 << 16;
        self.integers().is_some_and(|only| {
            set.make_places_for(&only.words()[..self.len]) || set.len() < KEYS_ON_TRIAL
        })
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

    fn number(self, look_up: impl FnOnce(&[&[u8]]) -> Vec<u32>) -> Result<Vec<u32>> {
        let keys = self.prepared()?;
        Ok(keys.lookups.spread(look_up(&keys.encoded.slices())))
    }

    fn lookups(self) -> Lookups {
        let mut is_wanted = vec![true; self.len];
        for nulls in self.parts.iter().filter_map(|part| part.nulls()).filter(|_| !self.nulls_match)
        {
            is_wanted.iter_mut().zip(nulls).for_each(|(is_wanted, is_null)| *is_wanted &= !is_null);
        }
        let Some(places) = self.combinations() else {
            let rows = SelectionVector::all(self.len).keep(&is_wanted);
            return Lookups { rows, combinations: None, places: self.len };
        };
        let of_rows = self.combination_of_each();
        let mut is_seen = vec![false; places];
        let mut first_rows = Vec::new();
        for (row, combination) in of_rows.iter().enumerate() {
            if !is_seen[*combination as usize] {
                is_seen[*combination as usize] = true;
                first_rows.extend(is_wanted[row].then_some(row as u32));
            }
        }
        Lookups { rows: SelectionVector::Listed(first_rows), combinations: Some(of_rows), places }
    }

    fn encode(self, rows: &SelectionVector) -> Result<EncodedKeys> {
        let order_of = |part: usize| self.orders.get(part).copied().unwrap_or(SortOrder::ASC);
        let parts = self.parts.iter().enumerate().map(|(number, part)| KeyPart {
            values: part,
            words: part.words(),
            order: order_of(number),
        });
        let parts = Vec::from_iter(parts);
        let mut bytes = Key::new();
        let mut ends = Vec::with_capacity(rows.len());
        for row in rows.iter() {
            for KeyPart { values, words, order } in &parts {
                match values.encoding() {
                    _ if values.is_null(row) => bytes.push(ValueRef::Null, *order),
                    Encoding::Text(texts) => {
                        bytes.push(ValueRef::Text(texts.get(words[row] as usize)), *order);
                    }
                    plain if plain.is_integer_in_keys() => {
                        bytes.push(ValueRef::Integer(words[row]), *order);
                    }
                    _ => values.push_key(row, *order, &mut bytes)?,
                }
            }
            ends.push(bytes.len());
        }
        Ok(EncodedKeys { bytes, ends })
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
            if !are_equal(part, first, second)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// For each row, whether it is the first or has another key than the row before it.
    pub(crate) fn run_starts(self) -> Result<Vec<bool>> {
        let mut marks = vec![false; self.len];
        let Some((first, later)) = marks.split_first_mut() else { return Ok(marks) };
        *first = true;
        for part in self.parts {
            if part.encoding().is_ordered() && part.nulls().is_none() {
                let words = part.words();
                let differences = words.iter().zip(&words[1..]).map(|(a, b)| a != b);
                later.iter_mut().zip(differences).for_each(|(mark, differs)| *mark |= differs);
                continue;
            }
            for (previous, mark) in later.iter_mut().enumerate() {
                *mark = *mark || !are_equal(part, previous, previous + 1)?;
            }
        }
        Ok(marks)
    }
}

#[inline]
fn are_equal(values: &Vector, first: usize, second: usize) -> Result<bool> {
    Ok(match [values.is_null(first), values.is_null(second)] {
        [false, false] if values.word(first) == values.word(second) => true,
        [false, false] if values.encoding().is_ordered() => false,
        _ => ValueRef::compare(values.get(first)?, values.get(second)?).is_eq(),
    })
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
