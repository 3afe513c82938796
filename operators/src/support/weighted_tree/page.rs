//! The entries of one leaf, as bytes that are the same in memory and in temporary space.
//!
//! ```text
//! count | whether weighted | where each key and each record ends | running weights | keys and records
//! ```

use std::sync::Arc;

const WORD: usize = size_of::<u32>();
const WEIGHT: usize = size_of::<u128>();
const HEADER: usize = WORD + 1;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Entry<'a> {
    pub(crate) key: &'a [u8],
    pub(crate) record: &'a [u8],
    /// How many rows of the list it stands for. It is never 0.
    pub(crate) weight: u128,
}

/// At least one entry, in the order of their keys.
#[derive(Clone)]
pub(crate) struct Page(pub(super) Arc<[u8]>);

#[derive(Default)]
pub(crate) struct PageWriter {
    ends: Vec<u32>,
    running_weights: Vec<u128>,
    data: Vec<u8>,
}

impl Page {
    pub(crate) fn len(&self) -> usize {
        self.word(0)
    }

    pub(crate) fn entry(&self, index: usize) -> Entry<'_> {
        let data = &self.0[self.weights_start() + self.weights_len()..];
        let end = |part: usize| self.word(HEADER + part * WORD);
        let start = if index == 0 { 0 } else { end(2 * index - 1) };
        Entry {
            key: &data[start..end(2 * index)],
            record: &data[end(2 * index)..end(2 * index + 1)],
            weight: self.weight_before(index + 1) - self.weight_before(index),
        }
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = Entry<'_>> {
        (0..self.len()).map(|index| self.entry(index))
    }

    pub(crate) fn weight(&self) -> u128 {
        self.weight_before(self.len())
    }

    pub(crate) fn weight_before(&self, index: usize) -> u128 {
        if index == 0 || self.weights_len() == 0 {
            return index as u128;
        }
        let bytes = &self.0[self.weights_start() + (index - 1) * WEIGHT..];
        bytes.first_chunk().map_or(0, |bytes| u128::from_le_bytes(*bytes))
    }

    /// How many entries pass a test that, once false, stays false.
    pub(crate) fn partition_point(&self, passes: impl Fn(usize) -> bool) -> usize {
        let (mut low, mut high) = (0, self.len());
        while low < high {
            let middle = low.midpoint(high);
            if passes(middle) { low = middle + 1 } else { high = middle }
        }
        low
    }

    fn word(&self, at: usize) -> usize {
        self.0[at..].first_chunk().map_or(0, |bytes| u32::from_le_bytes(*bytes) as usize)
    }

    fn weights_start(&self) -> usize {
        HEADER + 2 * self.len() * WORD
    }

    fn weights_len(&self) -> usize {
        usize::from(self.0[WORD]) * self.len() * WEIGHT
    }
}

impl PageWriter {
    pub(crate) fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    /// Without the weights, which most pages leave out.
    pub(crate) fn size(&self) -> usize {
        self.ends.len() * WORD + self.data.len()
    }

    pub(crate) fn size_of(entry: Entry<'_>) -> usize {
        2 * WORD + entry.key.len() + entry.record.len()
    }

    /// `None` if the weights no longer fit 128 bits, or the entries 4 GiB.
    pub(crate) fn push(&mut self, entry: Entry<'_>) -> Option<()> {
        for part in [entry.key, entry.record] {
            self.data.extend_from_slice(part);
            self.ends.push(self.data.len().try_into().ok()?);
        }
        let before = self.running_weights.last().copied().unwrap_or(0);
        self.running_weights.push(before.checked_add(entry.weight)?);
        Some(())
    }

    /// Leaves the writer empty.
    pub(crate) fn finish(&mut self) -> Page {
        let count = self.running_weights.len();
        let is_weighted = self.running_weights.last() != Some(&(count as u128));
        let mut bytes = Vec::with_capacity(HEADER + self.size());
        bytes.extend((count as u32).to_le_bytes());
        bytes.push(is_weighted.into());
        bytes.extend(self.ends.drain(..).flat_map(u32::to_le_bytes));
        if is_weighted {
            bytes.extend(self.running_weights.iter().flat_map(|weight| weight.to_le_bytes()));
        }
        self.running_weights.clear();
        bytes.append(&mut self.data);
        Page(bytes.into())
    }
}
