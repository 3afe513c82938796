//! A hash set of encoded keys, which numbers them.

use std::hash::BuildHasher;

use hashbrown::hash_table::Entry;
use hashbrown::{DefaultHashBuilder, HashTable};
use scrollql_engine::storage::ByteList;

/// Keys are numbered from 0 in the order they are first added, so data about them can be kept in
/// plain vectors.
#[derive(Default)]
pub(crate) struct KeySet {
    keys: ByteList,
    numbers: HashTable<usize>,
    hasher: DefaultHashBuilder,
}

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

    /// The numbers, in the order of their keys.
    pub(crate) fn sorted_numbers(&self) -> Vec<usize> {
        self.keys.sorted_indexes()
    }

    pub(crate) fn size(&self) -> usize {
        self.keys.size() + self.numbers.allocation_size()
    }

    #[inline]
    pub(crate) fn find(&self, key: &[u8]) -> Option<usize> {
        self.numbers.find(self.hasher.hash_one(key), |n| self.keys.get(*n) == key).copied()
    }

    #[inline]
    pub(crate) fn add(&mut self, key: &[u8]) -> Numbered {
        let Self { keys, numbers, hasher } = self;
        let rehash = |number: &usize| hasher.hash_one(keys.get(*number));
        match numbers.entry(hasher.hash_one(key), |number| keys.get(*number) == key, rehash) {
            Entry::Occupied(entry) => Numbered { number: *entry.get(), is_new: false },
            Entry::Vacant(entry) => {
                let number = *entry.insert(keys.len()).get();
                keys.push(key);
                Numbered { number, is_new: true }
            }
        }
    }
}
