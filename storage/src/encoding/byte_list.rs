//! Many byte strings in two allocations.

use super::{sort_strings, sort_strings_in_parts};
use crate::Result;

/// An append-only list of byte strings, such as keys or records, packed end to end.
#[derive(Clone, Debug, Default)]
#[doc(hidden)]
pub struct ByteList {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl ByteList {
    /// How many strings there are.
    #[inline]
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// Whether there are no strings.
    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    /// The bytes of memory that the strings and their offsets fill.
    #[inline]
    pub fn size(&self) -> usize {
        self.bytes.len() + size_of_val(self.ends.as_slice())
    }

    /// Appends a string.
    #[inline]
    pub fn push(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
        self.ends.push(self.bytes.len());
    }

    /// Removes every string, and keeps the memory.
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.ends.clear();
    }

    /// Keeps only the first strings.
    pub fn truncate(&mut self, len: usize) {
        self.ends.truncate(len);
        self.bytes.truncate(self.ends.last().copied().unwrap_or(0));
    }

    /// The string at `index`. Panics if there is none.
    #[inline]
    pub fn get(&self, index: usize) -> &[u8] {
        let start = index.checked_sub(1).map_or(0, |previous| self.ends[previous]);
        &self.bytes[start..self.ends[index]]
    }

    /// Keeps only the strings at `indexes`, in that order.
    pub fn keep(&mut self, indexes: &[usize]) {
        let all = std::mem::take(self);
        indexes.iter().for_each(|index| self.push(all.get(*index)));
    }

    /// The indexes of the strings in byte order. Equal strings keep their order. `may_go_on` is
    /// asked every few milliseconds.
    pub fn sorted_indexes(&self, may_go_on: &dyn Fn() -> Result<()>) -> Result<Vec<usize>> {
        sort_strings(0..self.len(), |index| self.get(index), may_go_on)
    }

    /// Like [`sorted_indexes`](Self::sorted_indexes), on up to so many threads.
    pub fn sorted_indexes_in_parts(
        &self,
        threads: usize,
        may_go_on: &(dyn Fn() -> Result<()> + Sync),
    ) -> Result<Vec<usize>> {
        sort_strings_in_parts(0..self.len(), |index| self.get(index), threads, may_go_on)
    }
}
