//! A hash set of encoded keys, which numbers them.

mod shared;
mod table;

use std::hint::black_box;
use std::num::NonZeroU32;

use scrollql_engine::storage::{ByteList, Key};
use scrollql_engine::{Context, Result, SortOrder, ValueRef};

pub(crate) use self::shared::{MOST_PLACES, Search};
use self::table::{Table, Tag};
use super::sort_keys::sorted_indexes;

/// Keys are numbered from 0 in the order they are first added, so data about them can be kept in
/// plain vectors.
///
/// Small integers that are dense, as ids mostly are, move from the hash table to an array. That is
/// a fraction of the size, and needs no hash.
#[derive(Default)]
pub(crate) struct KeySet {
    keys: ByteList,
    numbers: Table,
    /// By integer, one more than its number. Its length is a power of two.
    direct: Vec<Option<NonZeroU32>>,
    /// How many small integers have gone into `numbers` since the last look at whether `direct` should grow.
    unreviewed: usize,
}

/// The number of a key that is not in a set.
pub(crate) const NO_KEY: u32 = u32::MAX;

/// The array has at most so many places for each key in it.
const SPARSEST: usize = 8;
const FIRST_REVIEW: usize = 64;
/// So many searches are begun together.
const OVERLAPPED: usize = 32;
/// A table that is no larger stays in the processor's caches.
const CACHED_BYTES: usize = 256 << 10;

pub(crate) struct Numbered {
    pub(crate) number: usize,
    pub(crate) is_new: bool,
}

impl KeySet {
    pub(crate) fn len(&self) -> usize {
        self.keys.len()
    }

    pub(crate) fn get(&self, number: usize) -> &[u8] {
        self.keys.get(number)
    }

    /// The keys in their order, and the number of each.
    pub(crate) fn sorted(&self, context: &Context) -> Result<(ByteList, Vec<usize>)> {
        let mut sorted = ByteList::default();
        let numbers = sorted_indexes(&self.keys, context)?;
        numbers.iter().for_each(|number| sorted.push(self.keys.get(*number)));
        Ok((sorted, numbers))
    }

    pub(crate) fn size(&self) -> usize {
        self.keys.size() + self.numbers.size() + size_of_val(&self.direct[..])
    }

    #[inline]
    pub(crate) fn find(&self, key: &[u8]) -> Option<usize> {
        self.find_tagged(key, self.numbers.tag_of(key))
    }

    #[inline]
    pub(crate) fn add(&mut self, key: &[u8]) -> Numbered {
        self.add_tagged(key, self.numbers.tag_of(key))
    }

    /// The numbers of some keys, or [`NO_KEY`] for those that are not in the set.
    pub(crate) fn find_all(&self, keys: &[&[u8]]) -> Vec<u32> {
        let mut numbers = Vec::with_capacity(keys.len());
        for keys in keys.chunks(OVERLAPPED) {
            let found =
                keys.iter().zip(self.prefetch(keys)).map(|(key, tag)| self.find_tagged(key, tag));
            numbers.extend(found.map(|number| number.map_or(NO_KEY, |number| number as u32)));
        }
        numbers
    }

    /// Like [`find_all`](Self::find_all), but adds those that are missing.
    pub(crate) fn add_all(&mut self, keys: &[&[u8]]) -> Vec<u32> {
        let mut numbers = Vec::with_capacity(keys.len());
        for keys in keys.chunks(OVERLAPPED) {
            let tagged = keys.iter().zip(self.prefetch(keys));
            numbers.extend(tagged.map(|(key, tag)| self.add_tagged(key, tag).number as u32));
        }
        numbers
    }

    pub(crate) fn has_only_array(&self) -> bool {
        self.numbers.len() == 0
    }

    /// Whether the ascending key of an integer that is not in the array may yet be in the set.
    #[inline]
    pub(crate) fn may_have_elsewhere(&self, integer: i64) -> bool {
        self.numbers.may_have(integer)
    }

    /// The numbers of the ascending keys of some integers, or [`NO_KEY`] for those that are not in the array. No
    /// branch depends on what is found, so the processor waits for many places at once.
    pub(crate) fn find_in_array(&self, integers: &[i64]) -> Vec<u32> {
        let stored = |integer: &i64| self.direct.get(*integer as usize).copied().flatten();
        integers
            .iter()
            .map(|integer| stored(integer).map_or(0, u32::from).wrapping_sub(1))
            .collect()
    }

    /// Widens the array for some integers that are about to be added, unless they are too sparse. Returns whether
    /// they all have places.
    ///
    /// A set that is already large may be four times as sparse as usual, since ids that come in no order would
    /// otherwise fill a table only to be moved.
    pub(crate) fn make_places_for(&mut self, integers: &[i64]) -> bool {
        const LARGE: usize = 8192;
        let all_bits = integers.iter().fold(0, |all, integer| all | integer.cast_unsigned());
        let Ok(all_bits) = u32::try_from(all_bits) else { return false };
        let places = (all_bits as usize).saturating_add(1).next_power_of_two();
        let sparsest = if self.len() < LARGE { SPARSEST } else { 4 * SPARSEST };
        if places / sparsest <= self.len() + integers.len() {
            self.widen_array(places);
        }
        places <= self.direct.len()
    }

    /// Adds the ascending key of an integer, and returns its number. `key` is scratch space.
    #[inline]
    pub(crate) fn add_integer(&mut self, integer: i64, key: &mut Key) -> usize {
        match self.direct.get_mut(integer as usize) {
            Some(Some(stored)) => stored.get() as usize - 1,
            Some(vacant) if let stored @ Some(_) = in_array(self.keys.len()) => {
                *vacant = stored;
                self.keys.push(key_of(integer, key));
                self.len() - 1
            }
            _ => self.add(key_of(integer, key)).number,
        }
    }

    /// Gives the tags of some keys, and brings what their searches will read into the processor's caches.
    #[inline]
    fn prefetch(&self, keys: &[&[u8]]) -> [Tag; OVERLAPPED] {
        let mut tags = [Tag::default(); OVERLAPPED];
        tags.iter_mut().zip(keys).for_each(|(tag, key)| *tag = self.numbers.tag_of(key));
        if self.numbers.size() > CACHED_BYTES {
            let tags = &tags[..keys.len()];
            black_box(tags.iter().fold(0, |all, tag| all | self.numbers.touch(*tag)));
            // The keys are read in a loop of their own, since a search's wrong guess at a branch would hold them up.
            let mut likely = [0; OVERLAPPED];
            let mut count = 0;
            for tag in tags.iter().filter(|tag| tag.is_long()) {
                let found = self.numbers.find(*tag, |_| true);
                likely[count] = found.unwrap_or(0);
                count += usize::from(found.is_some());
            }
            touch(likely[..count].iter().map(|number| self.keys.get(*number)));
        }
        tags
    }

    #[inline(always)]
    fn find_tagged(&self, key: &[u8], tag: Tag) -> Option<usize> {
        if let Some(stored) = self.place_of(key).and_then(|place| self.direct[place]) {
            return Some(stored.get() as usize - 1);
        }
        let is_same = |number| number < self.len() && self.keys.get(number) == key;
        self.numbers.find(tag, |number| !tag.is_long() || is_same(number))
    }

    #[inline(always)]
    fn add_tagged(&mut self, key: &[u8], tag: Tag) -> Numbered {
        if let Some(number) = self.find_tagged(key, tag) {
            return Numbered { number, is_new: false };
        }
        let number = self.insert(key, tag);
        self.review_if_due();
        Numbered { number, is_new: true }
    }

    /// Adds a key that is not there, and returns its number.
    #[inline(always)]
    fn insert(&mut self, key: &[u8], tag: Tag) -> usize {
        let number = self.len();
        self.keys.push(key);
        match (self.place_of(key), in_array(number)) {
            (Some(place), stored @ Some(_)) => self.direct[place] = stored,
            _ => {
                self.numbers.insert(tag, number);
                self.unreviewed += usize::from(Key::small_integer(key).is_some());
            }
        }
        number
    }

    #[inline(always)]
    fn review_if_due(&mut self) {
        if self.unreviewed >= FIRST_REVIEW.max(self.numbers.len() / 2) {
            self.review();
        }
    }

    #[inline(always)]
    fn place_of(&self, key: &[u8]) -> Option<usize> {
        if self.direct.is_empty() {
            return None;
        }
        Key::small_integer(key)
            .map(|number| number as usize)
            .filter(|position| *position < self.direct.len())
    }

    /// Widens the array as far as the integers in the table are dense.
    #[cold]
    fn review(&mut self) {
        let mut by_bits = [0; u32::BITS as usize + 1];
        for integer in self.numbers.slots().filter_map(|slot| slot.integer()) {
            by_bits[(u32::BITS - integer.leading_zeros()) as usize] += 1;
        }
        let mut held = self.len() - self.numbers.len();
        let mut places = 0;
        for (bits, count) in (0..usize::BITS).zip(by_bits) {
            held += count;
            if count > 0 && (1 << bits) / SPARSEST <= held {
                places = 1 << bits;
            }
        }
        self.widen_array(places);
        self.unreviewed = 0;
    }

    fn widen_array(&mut self, places: usize) {
        let Self { numbers, direct, .. } = self;
        if places <= direct.len() {
            return;
        }
        direct.resize(places, None);
        numbers.retain(|slot| {
            let Some(place) = slot.integer().and_then(|number| direct.get_mut(number as usize))
            else {
                return true;
            };
            *place = in_array(slot.number());
            place.is_none()
        });
    }
}

/// Brings some long keys into the processor's caches, together.
#[inline]
fn touch<'k>(keys: impl Iterator<Item = &'k [u8]>) {
    black_box(keys.fold(0, |all, key| all | key[0] | key[key.len() - 1]));
}

#[inline]
fn key_of(integer: i64, key: &mut Key) -> &Key {
    key.clear();
    key.push(ValueRef::Integer(integer), SortOrder::ASC);
    key
}

/// A key whose number is too large for the array stays in the table.
#[inline]
fn in_array(number: usize) -> Option<NonZeroU32> {
    NonZeroU32::new((number + 1).try_into().ok()?)
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    #[test]
    fn keys_keep_their_numbers_when_they_move_to_the_array() {
        for (integers, is_dense) in [(-50..3000, true), (0..70_000, true), (0..1 << 33, false)] {
            let mut set = KeySet::default();
            let mut expected = HashMap::new();
            let mut random = fastrand::Rng::with_seed(1);
            for _ in 0..30_000 {
                let mut key = Key::new();
                match random.u8(..5) {
                    // Bytes that look like those of an integer.
                    0 => {
                        key.extend(&[random.u8(0x80..0x84), random.u8(..2), 7][..random.usize(..4)])
                    }
                    1 if !is_dense => {
                        key.extend(&random.u16(..3000).to_le_bytes().repeat(random.usize(4..8)))
                    }
                    _ => key.push(ValueRef::Integer(random.i64(integers.clone())), SortOrder::ASC),
                }
                let known = expected.get(&key).copied();
                assert_eq!(set.find(&key), known);
                let Numbered { number, is_new } = set.add(&key);
                assert_eq!((number, is_new), (known.unwrap_or(expected.len()), known.is_none()));
                assert_eq!(set.get(number), &*key);
                expected.insert(key, number);
            }
            assert_eq!(set.numbers.len() < set.len() / 10, is_dense);
            assert!(set.direct.len() <= set.len() * SPARSEST + SPARSEST);
        }
    }
}
