//! Many byte strings in two allocations.

/// An append-only list of byte strings, such as keys or records, packed end to end.
#[derive(Clone, Debug, Default)]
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

    /// The indexes of the strings in byte order. Equal strings keep their order.
    pub fn sorted_indexes(&self) -> Vec<usize> {
        // Most comparisons are settled by a prefix held in the sorted array, with no cache miss.
        let prefix = |bytes: &[u8]| {
            let mut padded = [0; 8];
            let length = bytes.len().min(padded.len());
            padded[..length].copy_from_slice(&bytes[..length]);
            u64::from_be_bytes(padded)
        };
        let mut entries: Vec<_> = (0..self.len()).map(|i| (prefix(self.get(i)), i)).collect();
        entries.sort_unstable_by(|(a_prefix, a), (b_prefix, b)| {
            a_prefix.cmp(b_prefix).then_with(|| self.get(*a).cmp(self.get(*b))).then(a.cmp(b))
        });
        entries.into_iter().map(|(_, index)| index).collect()
    }
}
