//! The offsets that passed a filter.

/// A rising sequence of numbers, as the non-empty words of a bitmap: three bits for each number
/// scanned where most pass, and at most 24 bytes for each member where few do.
#[derive(Default)]
pub(super) struct OffsetSet {
    words: Vec<Word>,
    len: u64,
}

struct Word {
    /// The number that the lowest bit stands for.
    base: u64,
    bits: u64,
    /// The members in earlier words.
    before: u64,
}

impl OffsetSet {
    pub(super) fn len(&self) -> u64 {
        self.len
    }

    pub(super) fn size(&self) -> usize {
        size_of_val(self.words.as_slice())
    }

    /// Adds rising numbers that are above all those in the set.
    pub(super) fn extend(&mut self, offsets: impl Iterator<Item = u64>) {
        let mut last = self.words.pop().unwrap_or(Word { base: 0, bits: 0, before: 0 });
        for offset in offsets {
            if offset & !63 != last.base {
                let before = last.before + u64::from(last.bits.count_ones());
                let full =
                    std::mem::replace(&mut last, Word { base: offset & !63, bits: 0, before });
                self.words.extend(Some(full).filter(|word| word.bits != 0));
            }
            last.bits |= 1 << (offset & 63);
        }
        self.len = last.before + u64::from(last.bits.count_ones());
        self.words.extend(Some(last).filter(|word| word.bits != 0));
    }

    /// The member that has `n` smaller ones.
    pub(super) fn nth(&self, n: u64) -> Option<u64> {
        if n >= self.len {
            return None;
        }
        let word = &self.words[self.words.partition_point(|word| word.before <= n) - 1];
        let bits = (word.before..n).fold(word.bits, |bits, _| bits & (bits - 1));
        Some(word.base + u64::from(bits.trailing_zeros()))
    }
}
