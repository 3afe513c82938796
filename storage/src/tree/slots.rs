//! The keys or the values of one node.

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

    /// Binary search of sorted strings, with the result of [`slice::binary_search`].
    pub(super) fn search(&self, key: &[u8]) -> Result<usize, usize> {
        let (mut low, mut high) = (0, self.len());
        while low < high {
            let middle = low.midpoint(high);
            // Keys are short, and this loop is quicker for them than a call to `memcmp`.
            match self.get(middle).iter().cmp(key) {
                std::cmp::Ordering::Less => low = middle + 1,
                std::cmp::Ordering::Equal => return Ok(middle),
                std::cmp::Ordering::Greater => high = middle,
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
