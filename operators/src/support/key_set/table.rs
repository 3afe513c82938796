//! The hash table of a key set.
//!
//! It has linear probing, and a short key lies in its slot, so a search mostly reads one cache line, whose
//! address is known from the hash alone. That lets a batch of searches wait for memory together, which a table
//! that hides its slots does not.

use std::hash::BuildHasher;

use hashbrown::DefaultHashBuilder;
use scrollql_engine::storage::{Key, head_of};

use crate::support::helpers::Helpers;

const SHORT_BYTES: usize = 10;
const NUMBER_BITS: u32 = 40;
/// In place of the length of a key that is not short.
const LONG: u8 = 0xFF;
/// Threads share a table as so many [regions](Region).
pub(super) const REGIONS: usize = 32;

/// Ten bytes that are a short key or the hash of a long one, a byte of length, and room for a number.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Tag(u128);

/// A tag with one more than the key's number, or 0 if it is empty.
#[derive(Clone, Copy, Default)]
pub(super) struct Slot(u128);

#[derive(Default)]
pub(super) struct Table {
    /// Their number is 0 or a power of two.
    slots: Vec<Slot>,
    len: usize,
    /// Sixteen bits for each slot. A small integer in the table sets the bit that its own low bits number.
    integers: Vec<u64>,
    hasher: DefaultHashBuilder,
}

/// Consecutive slots, which one thread may change while others change theirs. A key belongs to the region in
/// which its search begins, whatever the size of the table.
pub(super) struct Region<'t> {
    pub(super) slots: &'t mut [Slot],
    hasher: &'t DefaultHashBuilder,
}

impl Tag {
    /// Whether another key may have the same.
    #[inline]
    pub(super) fn is_long(self) -> bool {
        self.length() == LONG
    }

    #[inline]
    fn length(self) -> u8 {
        (self.0 >> NUMBER_BITS) as u8
    }
}

impl Slot {
    #[inline]
    pub(super) fn new(tag: Tag, number: usize) -> Self {
        Self(tag.0 | (number as u128 + 1))
    }

    #[inline]
    pub(super) fn is_empty(self) -> bool {
        self.0 == 0
    }

    #[inline]
    pub(super) fn tag(self) -> Tag {
        Tag(self.0 >> NUMBER_BITS << NUMBER_BITS)
    }

    #[inline]
    pub(super) fn number(self) -> usize {
        (self.0 % (1 << NUMBER_BITS)) as usize - 1
    }

    /// The [small integer](Key::small_integer) that its key is, if it is one.
    #[inline]
    pub(super) fn integer(self) -> Option<u32> {
        Key::small_integer(self.0.to_be_bytes().get(..self.tag().length().into())?)
    }
}

impl Table {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(super) fn size(&self) -> usize {
        size_of_val(&self.slots[..]) + size_of_val(&self.integers[..])
    }

    pub(super) fn slots(&self) -> impl Iterator<Item = Slot> {
        self.slots.iter().copied().filter(|slot| !slot.is_empty())
    }

    #[inline(always)]
    pub(super) fn tag_of(&self, key: &[u8]) -> Tag {
        let tag = |head: u64, next: u64, length: u8| {
            Tag(u128::from(head) << 64 | u128::from(next | u64::from(length) << NUMBER_BITS))
        };
        if key.len() > SHORT_BYTES {
            return tag(self.hasher.hash_one(key), 0, LONG);
        }
        tag(head_of(key), head_of(key.get(8..).unwrap_or_default()), key.len() as u8)
    }

    /// The number of the first slot with a tag for which `is_match` holds.
    #[inline(always)]
    pub(super) fn find(&self, tag: Tag, is_match: impl Fn(usize) -> bool) -> Option<usize> {
        let mut place = self.home_of(tag);
        loop {
            let slot = self.slots.get(place).filter(|slot| !slot.is_empty())?;
            if slot.tag() == tag && is_match(slot.number()) {
                return Some(slot.number());
            }
            place = (place + 1) & (self.slots.len() - 1);
        }
    }

    /// False for most small integers whose ascending keys are not in the table. It takes no key and no hash.
    #[inline]
    pub(super) fn may_have(&self, integer: i64) -> bool {
        let word = self.integers.get(self.word_of(integer as u32)).copied().unwrap_or(0);
        (word >> (integer & 63) & 1 == 1) | u32::try_from(integer).is_err()
    }

    #[inline]
    fn word_of(&self, integer: u32) -> usize {
        (integer / u64::BITS) as usize & self.integers.len().wrapping_sub(1)
    }

    /// Reads the slot at which a search begins. No branch depends on it, so many such reads overlap.
    #[inline]
    pub(super) fn touch(&self, tag: Tag) -> u8 {
        self.slots.get(self.home_of(tag)).map_or(0, |slot| slot.0 as u8)
    }

    /// Adds a key that is not there.
    #[inline]
    pub(super) fn insert(&mut self, tag: Tag, number: usize) {
        if !has_room(self.slots.len(), self.len + 1) {
            self.grow();
        }
        self.place(Slot::new(tag, number));
    }

    #[inline]
    pub(super) fn region_of(&self, tag: Tag) -> usize {
        scaled(hash(&self.hasher, tag), REGIONS)
    }

    /// The table must have a slot for each. A key that is put into one must then be [counted](Self::count).
    pub(super) fn regions(&mut self) -> impl Iterator<Item = Region<'_>> {
        let Self { slots, hasher, .. } = self;
        let len = slots.len() / REGIONS;
        slots.chunks_mut(len).map(|slots| Region { slots, hasher })
    }

    /// Makes room for so many more keys. Each region is copied to the same region of the larger table.
    pub(super) fn reserve(&mut self, more: usize, helpers: &Helpers) {
        if has_room(self.slots.len(), self.len + more) {
            return;
        }
        let old = std::mem::take(&mut self.slots);
        let has_integers = !self.integers.is_empty();
        let len = self.len;
        self.reset(len + more);
        let pairs = self.regions().zip(old.chunks(old.len() / REGIONS)).enumerate();
        let strays = helpers.map(pairs, |(number, (region, old))| region.copy(number, old));
        strays.into_iter().flatten().for_each(|slot| self.place(slot));
        if has_integers {
            old.iter().filter(|slot| !slot.is_empty()).for_each(|slot| self.count(slot.integer()));
        }
        self.len = len;
    }

    /// Drops some slots, and shrinks to fit the others.
    pub(super) fn retain(&mut self, keep: impl FnMut(&Slot) -> bool) {
        let kept = Vec::from_iter(self.slots().filter(keep));
        self.reset(kept.len());
        kept.into_iter().for_each(|slot| self.place(slot));
    }

    #[cold]
    fn grow(&mut self) {
        let old = std::mem::take(&mut self.slots);
        self.reset(self.len + 1);
        old.into_iter().filter(|slot| !slot.is_empty()).for_each(|slot| self.place(slot));
    }

    /// Empties the table, and leaves room for so many keys.
    fn reset(&mut self, keys: usize) {
        let mut slots = 0;
        while !has_room(slots, keys) {
            slots = (2 * slots).max(4);
        }
        // Zeroed integers come from the system untouched, so the thread that fills a page pays for it.
        self.slots = vec![0; slots].into_iter().map(Slot).collect();
        self.integers = Vec::new();
        self.len = 0;
    }

    #[inline]
    fn place(&mut self, slot: Slot) {
        let mut place = self.home_of(slot.tag());
        while !self.slots[place].is_empty() {
            place = (place + 1) & (self.slots.len() - 1);
        }
        self.slots[place] = slot;
        self.count(slot.integer());
    }

    /// Takes note of a key that has been given a slot, and that may be a small integer.
    #[inline]
    pub(super) fn count(&mut self, integer: Option<u32>) {
        self.len += 1;
        if let Some(integer) = integer {
            self.integers.resize(self.slots.len() / 4, 0);
            let word = self.word_of(integer);
            self.integers[word] |= 1 << (integer % u64::BITS);
        }
    }

    #[inline]
    fn home_of(&self, tag: Tag) -> usize {
        scaled(hash(&self.hasher, tag), self.slots.len())
    }
}

impl Region<'_> {
    /// Where the search for one of its own keys begins.
    #[inline]
    pub(super) fn home_of(&self, tag: Tag) -> usize {
        scaled(hash(self.hasher, tag), REGIONS * self.slots.len()) & (self.slots.len() - 1)
    }

    /// The first place from a key's home that is empty or has the key. `None` if the search leaves the region.
    #[inline]
    pub(super) fn search(&self, home: usize, has_key: impl Fn(Slot) -> bool) -> Option<usize> {
        let ends_search = |slot: &Slot| slot.is_empty() || has_key(*slot);
        self.slots[home..].iter().position(ends_search).map(|distance| home + distance)
    }

    /// Fills an empty region, and returns the slots that belong to another or overflow into one.
    fn copy(self, number: usize, old: &[Slot]) -> Vec<Slot> {
        // A fresh page that is read before it is written faults twice.
        self.slots.fill(Slot::default());
        let mut strays = Vec::new();
        for slot in old.iter().copied().filter(|slot| !slot.is_empty()) {
            let is_own = scaled(hash(self.hasher, slot.tag()), REGIONS) == number;
            match self.search(self.home_of(slot.tag()), |_| false).filter(|_| is_own) {
                Some(place) => self.slots[place] = slot,
                None => strays.push(slot),
            }
        }
        strays
    }
}

#[inline]
fn hash(hasher: &DefaultHashBuilder, tag: Tag) -> u64 {
    const GOLDEN_RATIO: u64 = 0x9E37_79B9_7F4A_7C15;
    hasher.hash_one(tag.0).wrapping_mul(GOLDEN_RATIO)
}

/// A hash as one of so many places. They keep their order in a larger table, so growing writes it from end to end.
#[inline]
fn scaled(hash: u64, places: usize) -> usize {
    ((u128::from(hash) * places as u128) >> u64::BITS) as usize
}

/// Past five eighths full, the search for a missing key grows long.
#[inline]
fn has_room(slots: usize, keys: usize) -> bool {
    8 * keys <= 5 * slots
}
