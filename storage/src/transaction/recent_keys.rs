//! A cache that tells whether a short key has been seen before.

use crate::head_of;

/// A small edit allocates no slots.
const KEYS_BEFORE_USE: usize = 1024;
const SLOT_BITS: u32 = 16;

/// A direct-mapped set of keys of under eight bytes. It may forget a key, but never makes one up.
#[derive(Default)]
pub(super) struct RecentKeys {
    /// A key with its length in the last byte, or 0.
    slots: Vec<u64>,
    offered: usize,
}

impl RecentKeys {
    /// Returns false only if the key has been inserted before.
    #[inline]
    pub(super) fn insert(&mut self, key: &[u8]) -> bool {
        const GOLDEN_RATIO: u64 = 0x9E37_79B9_7F4A_7C15;
        self.offered += 1;
        if self.offered <= KEYS_BEFORE_USE || !(1..8).contains(&key.len()) {
            return true;
        }
        self.slots.resize(1 << SLOT_BITS, 0);
        let word = head_of(key) | key.len() as u64;
        let slot = word.swap_bytes().wrapping_mul(GOLDEN_RATIO) >> (u64::BITS - SLOT_BITS);
        std::mem::replace(&mut self.slots[slot as usize], word) != word
    }
}
