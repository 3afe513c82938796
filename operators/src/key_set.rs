//! A hash set of encoded keys, which numbers them.

use std::hash::BuildHasher;

use hashbrown::hash_table::Entry;
use hashbrown::{DefaultHashBuilder, HashTable};
use scrollql_engine::storage::{ByteList, head_of};
use scrollql_engine::{Context, Result};

/// Keys are numbered from 0 in the order they are first added, so data about them can be kept in
/// plain vectors.
#[derive(Default)]
pub(crate) struct KeySet {
    keys: ByteList,
    numbers: HashTable<Slot>,
    hasher: DefaultHashBuilder,
}

#[derive(Clone, Copy)]
struct Slot {
    /// A short key itself, with its length in the last byte; or a long one's hash, with `LONG` there.
    tag: u64,
    number: usize,
}

const LONG: u64 = 0xFF;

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
        let (mut sorted, numbers) =
            (ByteList::default(), self.keys.sorted_indexes(&|| context.check_cancelled())?);
        numbers.iter().for_each(|number| sorted.push(self.keys.get(*number)));
        Ok((sorted, numbers))
    }

    pub(crate) fn size(&self) -> usize {
        self.keys.size() + self.numbers.allocation_size()
    }

    #[inline]
    pub(crate) fn find(&self, key: &[u8]) -> Option<usize> {
        let tag = self.tag_of(key);
        let found =
            self.numbers.find(self.hasher.hash_one(tag), |slot| slot.holds(tag, key, &self.keys));
        found.map(|slot| slot.number)
    }

    #[inline]
    pub(crate) fn add(&mut self, key: &[u8]) -> Numbered {
        let (tag, Self { keys, numbers, hasher }) = (self.tag_of(key), self);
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

impl Slot {
    #[inline]
    fn holds(self, tag: u64, key: &[u8], keys: &ByteList) -> bool {
        self.tag == tag && (tag & LONG != LONG || keys.get(self.number) == key)
    }
}
