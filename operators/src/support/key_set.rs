//! A hash set of encoded keys, which numbers them.

use std::hash::BuildHasher;
use std::num::NonZeroU32;

use hashbrown::hash_table::Entry;
use hashbrown::{DefaultHashBuilder, HashTable};
use scrollql_engine::storage::{ByteList, Key, head_of};
use scrollql_engine::{Context, Result, SortOrder, ValueRef};

/// Keys are numbered from 0 in the order they are first added, so data about them can be kept in
/// plain vectors.
///
/// Small integers that are dense, as ids mostly are, move from the hash table to an array. That is
/// a fraction of the size, and takes one access to memory where the table takes two.
#[derive(Default)]
pub(crate) struct KeySet {
    keys: ByteList,
    numbers: HashTable<Slot>,
    hasher: DefaultHashBuilder,
    /// By integer, one more than its number. Its length is a power of two.
    direct: Vec<Option<NonZeroU32>>,
    /// The size of `numbers` after the last look at whether `direct` should grow.
    reviewed: usize,
}

#[derive(Clone, Copy)]
struct Slot {
    /// A short key itself, with its length in the last byte; or a long one's hash, with `LONG` there.
    tag: u64,
    number: usize,
}

const LONG: u64 = 0xFF;
/// The array has at most so many places for each key in it.
const SPARSEST: usize = 8;
const FIRST_REVIEW: usize = 64;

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
        let numbers = self.keys.sorted_indexes(&|| context.check_cancelled())?;
        numbers.iter().for_each(|number| sorted.push(self.keys.get(*number)));
        Ok((sorted, numbers))
    }

    pub(crate) fn size(&self) -> usize {
        self.keys.size() + self.numbers.allocation_size() + size_of_val(&self.direct[..])
    }

    #[inline]
    pub(crate) fn find(&self, key: &[u8]) -> Option<usize> {
        if let Some(stored) = self.place_of(key).and_then(|place| self.direct[place]) {
            return Some(stored.get() as usize - 1);
        }
        let tag = self.tag_of(key);
        let found =
            self.numbers.find(self.hasher.hash_one(tag), |slot| slot.holds(tag, key, &self.keys));
        found.map(|slot| slot.number)
    }

    #[inline]
    pub(crate) fn add(&mut self, key: &[u8]) -> Numbered {
        if self.numbers.len() >= 2 * self.reviewed + FIRST_REVIEW {
            self.widen_array();
        }
        match self.place_of(key).map(|place| &mut self.direct[place]) {
            Some(Some(stored)) => Numbered { number: stored.get() as usize - 1, is_new: false },
            Some(vacant) if let stored @ Some(_) = in_array(self.keys.len()) => {
                *vacant = stored;
                self.keys.push(key);
                Numbered { number: self.len() - 1, is_new: true }
            }
            _ => self.add_to_table(key),
        }
    }

    /// The numbers of the ascending keys of some integers, or `u32::MAX` for those that are not in the set.
    pub(crate) fn find_integers(&self, integers: &[i64]) -> Vec<u32> {
        let mut numbers = self.find_in_array(integers);
        if self.numbers.is_empty() {
            return numbers;
        }
        let mut key = Key::new();
        for (number, integer) in numbers.iter_mut().zip(integers) {
            // An integer with a place in the array is in the table only if its number is too large for a `u32`.
            if *integer as usize >= self.direct.len() {
                *number =
                    self.find(key_of(*integer, &mut key)).map_or(u32::MAX, |number| number as u32);
            }
        }
        numbers
    }

    /// Like [`find_integers`](Self::find_integers), but adds those that are missing, unless they are to be `skipped`.
    pub(crate) fn add_integers(&mut self, integers: &[i64], skipped: Option<&[bool]>) -> Vec<u32> {
        let mut numbers = self.find_in_array(integers);
        let mut key = Key::new();
        for (row, (number, integer)) in numbers.iter_mut().zip(integers).enumerate() {
            if *number == u32::MAX && !skipped.is_some_and(|skipped| skipped[row]) {
                *number = self.add_integer(*integer, &mut key) as u32;
            }
        }
        numbers
    }

    /// No branch depends on what is found, so the processor waits for many places at once.
    fn find_in_array(&self, integers: &[i64]) -> Vec<u32> {
        let stored = |integer: &i64| self.direct.get(*integer as usize).copied().flatten();
        integers
            .iter()
            .map(|integer| stored(integer).map_or(0, u32::from).wrapping_sub(1))
            .collect()
    }

    #[inline]
    fn add_integer(&mut self, integer: i64, key: &mut Key) -> usize {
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

    #[inline]
    fn place_of(&self, key: &[u8]) -> Option<usize> {
        Key::small_integer(key)
            .map(|number| number as usize)
            .filter(|position| *position < self.direct.len())
    }

    #[cold]
    fn widen_array(&mut self) {
        let mut by_bits = [0; u32::BITS as usize + 1];
        for integer in self.numbers.iter().filter_map(|slot| slot.integer()) {
            by_bits[(u32::BITS - integer.leading_zeros()) as usize] += 1;
        }
        let mut held = self.len() - self.numbers.len();
        let mut places = self.direct.len();
        for (bits, count) in (0..usize::BITS).zip(by_bits) {
            held += count;
            if count > 0 && (1 << bits) / SPARSEST <= held {
                places = places.max(1 << bits);
            }
        }
        if places > self.direct.len() {
            let Self { numbers, hasher, direct, .. } = self;
            direct.resize(places, None);
            numbers.retain(|slot| {
                let Some(place) = slot.integer().and_then(|number| direct.get_mut(number as usize))
                else {
                    return true;
                };
                *place = in_array(slot.number);
                place.is_none()
            });
            numbers.shrink_to_fit(|slot| hasher.hash_one(slot.tag));
        }
        self.reviewed = self.numbers.len();
    }

    #[inline]
    fn add_to_table(&mut self, key: &[u8]) -> Numbered {
        let tag = self.tag_of(key);
        let Self { keys, numbers, hasher, .. } = self;
        let rehash = |slot: &Slot| hasher.hash_one(slot.tag);
        match numbers.entry(hasher.hash_one(tag), |slot| slot.holds(tag, key, keys), rehash) {
            Entry::Occupied(entry) => Numbered { number: entry.get().number, is_new: false },
            Entry::Vacant(entry) => {
                let number = entry.insert(Slot { tag, number: keys.len() }).get().number;
                keys.push(key);
                Numbered { number, is_new: true }
            }
        }
    }

    #[inline]
    fn tag_of(&self, key: &[u8]) -> u64 {
        if key.len() < 8 {
            head_of(key) | key.len() as u64
        } else {
            self.hasher.hash_one(key) | LONG
        }
    }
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

impl Slot {
    fn integer(self) -> Option<u32> {
        Key::small_integer(self.tag.to_be_bytes().get(..(self.tag & LONG) as usize)?)
    }

    #[inline]
    fn holds(self, tag: u64, key: &[u8], keys: &ByteList) -> bool {
        self.tag == tag && (tag & LONG != LONG || keys.get(self.number) == key)
    }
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
