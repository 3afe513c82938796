//! The keys or the values of one node.

use std::cmp::Ordering;
use std::hint::black_box;
use std::ops::Range;

use crate::encoding::{compare_past_heads, head_of};

/// Byte strings packed end to end, which can be edited in the middle.
#[derive(Clone, Default)]
pub(super) struct Slots {
    bytes: Vec<u8>,
    ends: Vec<u32>,
}

impl Slots {
    /// The most that a length takes on disk, in a node that fits a page.
    pub(super) const LENGTH_BYTES: usize = 2;

    pub(super) fn from_parts(bytes: Vec<u8>, ends: Vec<u32>) -> Self {
        Self { bytes, ends }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.ends.len()
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The size on disk of the first `count` strings.
    pub(super) fn stored_size(&self, count: usize) -> usize {
        self.start(count) + count * Self::LENGTH_BYTES
    }

    pub(super) fn heap_size(&self) -> usize {
        self.bytes.capacity() + self.ends.capacity() * size_of::<u32>()
    }

    #[inline]
    fn start(&self, index: usize) -> usize {
        index.checked_sub(1).map_or(0, |previous| self.ends[previous] as usize)
    }

    #[inline]
    pub(super) fn get(&self, index: usize) -> &[u8] {
        &self.bytes[self.start(index)..self.ends[index] as usize]
    }

    /// How the string at `index` compares with a key, whose head is given.
    #[inline]
    pub(super) fn compare(&self, index: usize, key: &[u8], head: u64) -> Ordering {
        let (start, end) = (self.start(index), self.ends[index] as usize);
        // Reading past the string and masking takes no branch on its length.
        let own = match self.bytes[start..].first_chunk() {
            Some(word) => {
                u64::from_be_bytes(*word) & !u64::MAX.unbounded_shr(8 * (end - start).min(8) as u32)
            }
            None => head_of(&self.bytes[start..end]),
        };
        own.cmp(&head).then_with(|| compare_past_heads(&self.bytes[start..end], key))
    }

    /// Reads a byte of each cache line. These loads overlap, where those of a search would each
    /// wait for the last.
    pub(super) fn warm(&self) {
        const LINE: usize = 64;
        let bytes = self.bytes.iter().step_by(LINE).fold(0, |all, byte| all | u32::from(*byte));
        black_box(
            self.ends.iter().step_by(LINE / size_of::<u32>()).fold(bytes, |all, end| all | end),
        );
    }

    /// Binary search of sorted strings, with the result of [`slice::binary_search`].
    #[inline]
    pub(super) fn search(&self, key: &[u8]) -> Result<usize, usize> {
        self.search_among(0..self.len(), key)
    }

    /// Like [`search`](Self::search), for a key that is above the strings before `from` and is
    /// likely to be soon after them.
    pub(super) fn gallop(&self, mut from: usize, key: &[u8]) -> Result<usize, usize> {
        let (head, mut stride) = (head_of(key), 4);
        while from + stride <= self.len() && self.compare(from + stride - 1, key, head).is_lt() {
            (from, stride) = (from + stride, stride * 2);
        }
        self.search_among(from..self.len().min(from + stride), key)
    }

    fn search_among(
        &self,
        Range { start: mut low, end: mut high }: Range<usize>,
        key: &[u8],
    ) -> Result<usize, usize> {
        let head = head_of(key);
        while low < high {
            let middle = low.midpoint(high);
            match self.compare(middle, key, head) {
                Ordering::Less => low = middle + 1,
                Ordering::Equal => return Ok(middle),
                Ordering::Greater => high = middle,
            }
        }
        Err(low)
    }

    pub(super) fn push(&mut self, item: &[u8]) {
        self.bytes.extend_from_slice(item);
        self.ends.push(self.bytes.len() as u32);
    }

    pub(super) fn insert(&mut self, index: usize, item: &[u8]) {
        let (start, old_length) = (self.start(index), self.bytes.len());
        self.bytes.extend_from_slice(item);
        self.bytes.copy_within(start..old_length, start + item.len());
        self.bytes[start..start + item.len()].copy_from_slice(item);
        self.ends.insert(index, start as u32);
        self.ends[index..].iter_mut().for_each(|end| *end += item.len() as u32);
    }

    pub(super) fn remove(&mut self, index: usize) -> Vec<u8> {
        let item = self.get(index).to_vec();
        let start = self.start(index);
        self.bytes.drain(start..start + item.len());
        self.ends.remove(index);
        self.ends[index..].iter_mut().for_each(|end| *end -= item.len() as u32);
        item
    }

    pub(super) fn split_off(&mut self, index: usize) -> Self {
        let start = self.start(index);
        let mut tail =
            Self { bytes: self.bytes.split_off(start), ends: self.ends.split_off(index) };
        tail.ends.iter_mut().for_each(|end| *end -= start as u32);
        self.shrink_to_fit();
        tail
    }

    pub(super) fn append(&mut self, other: &Self) {
        let shift = self.bytes.len() as u32;
        self.bytes.extend_from_slice(&other.bytes);
        self.ends.extend(other.ends.iter().map(|end| end + shift));
    }

    pub(super) fn shrink_to_fit(&mut self) {
        self.bytes.shrink_to_fit();
        self.ends.shrink_to_fit();
    }
}
