//! The keys or the values of one node.

use std::cmp::Ordering;
use std::hint::black_box;
use std::ops::Range;

use crate::encoding::{compare_past_heads, head_of};

/// Byte strings packed end to end, which can be edited in the middle.
#[derive(Default)]
pub(super) struct Slots {
    bytes: Vec<u8>,
    ends: Vec<u32>,
    /// The heads of the first string and the last, which guide a search before it touches either list.
    heads: [u64; 2],
    /// Every string's head, from [`index`](Self::index) until the next change.
    all_heads: Box<[u64]>,
}

/// A node is copied in order to be changed, so the copy has room for one more short string.
impl Clone for Slots {
    fn clone(&self) -> Self {
        const SPARE_BYTES: usize = 128;
        let mut bytes = Vec::with_capacity(self.bytes.len() + SPARE_BYTES);
        bytes.extend_from_slice(&self.bytes);
        let mut ends = Vec::with_capacity(self.ends.len() + 1);
        ends.extend_from_slice(&self.ends);
        Self { bytes, ends, heads: self.heads, all_heads: self.all_heads.clone() }
    }
}

impl Slots {
    /// The most that a length takes on disk, in a node that fits a page.
    pub(super) const LENGTH_BYTES: usize = 2;

    pub(super) fn from_parts(bytes: Vec<u8>, ends: Vec<u32>) -> Self {
        let mut slots = Self { bytes, ends, heads: [0; 2], all_heads: Box::default() };
        slots.note_heads();
        slots
    }

    /// Spends eight bytes on each string, so that a search need not touch the strings. That pays in
    /// a branch that is no longer being changed.
    pub(super) fn index(&mut self) {
        self.all_heads = self.starting_at(0).map(head_of).collect();
    }

    fn note_heads(&mut self) {
        self.all_heads = Box::default();
        if let Some(last) = self.len().checked_sub(1) {
            self.heads = [0, last].map(|index| head_of(self.get(index)));
        }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.ends.len()
    }

    #[inline]
    pub(super) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The size on disk of the first `count` strings.
    pub(super) fn stored_size(&self, count: usize) -> usize {
        self.start(count) + count * Self::LENGTH_BYTES
    }

    pub(super) fn heap_size(&self) -> usize {
        self.bytes.capacity()
            + self.ends.capacity() * size_of::<u32>()
            + size_of_val(&*self.all_heads)
    }

    #[inline]
    fn start(&self, index: usize) -> usize {
        index.checked_sub(1).map_or(0, |previous| self.ends[previous] as usize)
    }

    #[inline]
    pub(super) fn get(&self, index: usize) -> &[u8] {
        &self.bytes[self.span(index)]
    }

    #[inline]
    pub(super) fn starting_at(&self, index: usize) -> impl ExactSizeIterator<Item = &[u8]> {
        let mut start = self.start(index);
        self.ends[index..].iter().map(move |end| {
            &self.bytes[std::mem::replace(&mut start, *end as usize)..*end as usize]
        })
    }

    #[inline]
    pub(super) fn span(&self, index: usize) -> Range<usize> {
        self.start(index)..self.ends[index] as usize
    }

    /// How the string at `index` compares with a key, whose head is given.
    #[inline(always)]
    pub(super) fn compare(&self, index: usize, key: &[u8], head: u64) -> Ordering {
        let start = self.start(index);
        let end = self.ends[index] as usize;
        // Reading past the string and masking takes no branch on its length.
        let own = match self.bytes[start..].first_chunk() {
            Some(word) => {
                u64::from_be_bytes(*word) & !u64::MAX.unbounded_shr(8 * (end - start).min(8) as u32)
            }
            None => head_of(&self.bytes[start..end]),
        };
        own.cmp(&head).then_with(|| compare_past_heads(&self.bytes[start..end], key))
    }

    /// Whether a key is within the range of sorted strings, of which there must be some.
    #[inline]
    pub(super) fn spans(&self, key: &[u8], head: u64) -> bool {
        let [first, last] = self.heads;
        (first < head || first == head && self.compare(0, key, head).is_le())
            && (head < last || head == last && self.compare(self.len() - 1, key, head).is_ge())
    }

    /// Where a head would be if the strings were evenly spread. `None` if their heads say nothing.
    #[inline]
    pub(super) fn guess(&self, head: u64) -> Option<usize> {
        let [first, last] = self.heads;
        let share = head.saturating_sub(first) as f32
            / last.checked_sub(first).filter(|span| *span > 0)? as f32;
        Some((share.min(1.0) * self.len().checked_sub(1)? as f32 + 0.5) as usize)
    }

    /// Starts to load the string at `index` from where it is likely to be. These loads overlap,
    /// where those of [`get`](Self::get) would each wait for the last.
    #[inline]
    pub(super) fn warm_near(&self, index: usize) {
        let likely = self.bytes.len() as f32 * index as f32 / self.len() as f32;
        black_box((self.ends.get(index).copied(), self.bytes.get(likely as usize).copied()));
    }

    /// Reads a byte of each cache line.
    pub(super) fn warm(&self) {
        const LINE: usize = 64;
        let bytes = self.bytes.iter().step_by(LINE).fold(0, |all, byte| all | u32::from(*byte));
        black_box(
            self.ends.iter().step_by(LINE / size_of::<u32>()).fold(bytes, |all, end| all | end),
        );
    }

    /// Searches sorted strings, with the result of [`slice::binary_search`].
    #[inline]
    pub(super) fn search(&self, key: &[u8]) -> Result<usize, usize> {
        let head = head_of(key);
        if !self.all_heads.is_empty() {
            let first = self.all_heads.partition_point(|all_head| *all_head < head);
            return match self.all_heads.get(first) {
                Some(own) if *own == head => self.search_from(first, key, head),
                _ => Err(first),
            };
        }
        match self.guess(head) {
            Some(guess) => self.search_from(guess, key, head),
            None => self.search_among(0..self.len(), key, head),
        }
    }

    /// Like [`search`](Self::search), in steps that double from a string that is likely to be near.
    #[inline]
    pub(super) fn search_from(&self, near: usize, key: &[u8], head: u64) -> Result<usize, usize> {
        let mut among = 0..self.len();
        let mut probe = near;
        let mut stride = 1;
        while among.contains(&probe) {
            match self.compare(probe, key, head) {
                Ordering::Less => (among.start, probe) = (probe + 1, probe + stride),
                Ordering::Equal => return Ok(probe),
                Ordering::Greater => (among.end, probe) = (probe, probe.wrapping_sub(stride)),
            }
            stride *= 2;
        }
        self.search_among(among, key, head)
    }

    fn search_among(
        &self,
        Range { start: mut low, end: mut high }: Range<usize>,
        key: &[u8],
        head: u64,
    ) -> Result<usize, usize> {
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
        self.all_heads = Box::default();
        self.heads[usize::from(self.ends.len() > 1)..].fill(head_of(item));
    }

    pub(super) fn insert(&mut self, index: usize, item: &[u8]) {
        let start = self.start(index);
        let old_length = self.bytes.len();
        self.bytes.extend_from_slice(item);
        self.bytes.copy_within(start..old_length, start + item.len());
        self.bytes[start..start + item.len()].copy_from_slice(item);
        self.ends.insert(index, start as u32);
        self.ends[index..].iter_mut().for_each(|end| *end += item.len() as u32);
        self.note_heads();
    }

    pub(super) fn remove(&mut self, index: usize) -> Vec<u8> {
        let item = self.get(index).to_vec();
        let start = self.start(index);
        self.bytes.drain(start..start + item.len());
        self.ends.remove(index);
        self.ends[index..].iter_mut().for_each(|end| *end -= item.len() as u32);
        self.note_heads();
        item
    }

    pub(super) fn split_off(&mut self, index: usize) -> Self {
        let start = self.start(index);
        let ends = self.ends.drain(index..).map(|end| end - start as u32).collect();
        let tail = Self::from_parts(self.bytes.split_off(start), ends);
        self.shrink_to_fit();
        self.note_heads();
        tail
    }

    pub(super) fn append(&mut self, other: &Self) {
        let shift = self.bytes.len() as u32;
        self.bytes.extend_from_slice(&other.bytes);
        self.ends.extend(other.ends.iter().map(|end| end + shift));
        self.note_heads();
    }

    pub(super) fn shrink_to_fit(&mut self) {
        self.bytes.shrink_to_fit();
        self.ends.shrink_to_fit();
    }
}
