//! Which rows of some vectors count.

use std::ops::Range;

/// Runs the loop with the widest vector instructions that this processor has, such as AVX2. Only code that is inlined
/// into `dispatch` is compiled for those, which a `collect` might not be.
#[inline]
fn map_widely<T: Copy, U: Default + Clone>(values: &[T], function: impl Fn(T) -> U) -> Vec<U> {
    let mut results = vec![U::default(); values.len()];
    pulp::Arch::new().dispatch(
        #[inline(always)]
        || {
            for (result, value) in results.iter_mut().zip(values) {
                *result = function(*value);
            }
        },
    );
    results
}

/// Positions in a vector, in the order in which they are to be read. One may come more than once.
#[derive(Clone, Debug)]
#[expect(clippy::exhaustive_enums, reason = "kernels have a loop for each")]
#[doc(hidden)]
pub enum SelectionVector {
    Range(Range<usize>),
    Listed(Vec<u32>),
}

impl SelectionVector {
    pub fn all(len: usize) -> Self {
        Self::Range(0..len)
    }

    #[inline]
    pub fn len(&self) -> usize {
        match self {
            Self::Range(range) => range.len(),
            Self::Listed(positions) => positions.len(),
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether it is every row of a vector of that length, in order.
    pub fn is_all(&self, len: usize) -> bool {
        matches!(self, Self::Range(range) if *range == (0..len))
    }

    /// The position of one of the selected rows.
    #[inline]
    pub fn get(&self, row: usize) -> usize {
        match self {
            Self::Range(range) => range.start + row,
            Self::Listed(positions) => positions[row] as usize,
        }
    }

    #[inline]
    pub fn iter(&self) -> impl ExactSizeIterator<Item = usize> {
        (0..self.len()).map(|row| self.get(row))
    }

    /// No more than so many of the first rows.
    #[must_use]
    pub fn first(&self, len: usize) -> Self {
        let len = len.min(self.len());
        match self {
            Self::Range(range) => Self::Range(range.start..range.start + len),
            Self::Listed(positions) => Self::Listed(positions[..len].into()),
        }
    }

    /// Keeps the first rows, and returns the others.
    #[must_use]
    pub fn split_off(&mut self, len: usize) -> Self {
        match self {
            Self::Range(range) => {
                let rest = range.start + len..range.end;
                range.end = rest.start;
                Self::Range(rest)
            }
            Self::Listed(positions) => Self::Listed(positions.split_off(len)),
        }
    }

    /// A function of each selected value.
    #[inline]
    pub fn map<T: Copy, U: Default + Clone>(
        &self,
        values: &[T],
        function: impl Fn(T) -> U,
    ) -> Vec<U> {
        match self {
            Self::Range(range) => map_widely(&values[range.clone()], function),
            Self::Listed(positions) => {
                positions.iter().map(move |position| function(values[*position as usize])).collect()
            }
        }
    }

    /// The rows that are marked, given a mark for each selected row.
    #[must_use]
    pub fn keep(&self, marks: &[bool]) -> Self {
        // Sums of bytes are many to an instruction, where sums of words are two.
        let sum = |marks: &[bool]| marks.iter().fold(0, |sum, mark| sum + u8::from(*mark));
        let count: usize = marks.chunks(128).map(|marks| usize::from(sum(marks))).sum();
        match self {
            _ if count == self.len() => self.clone(),
            _ if count == 0 => Self::all(0),
            Self::Range(range) => Self::Listed(marked(marks, count, range.start as u32)),
            Self::Listed(positions) => {
                let mut kept = marked(marks, count, 0);
                kept.iter_mut().for_each(|row| *row = positions[*row as usize]);
                Self::Listed(kept)
            }
        }
    }
}

/// For each byte, the numbers of its set bits, followed by zeros.
static SET_BITS: [[u8; 8]; 256] = {
    let mut table = [[0; 8]; 256];
    let mut byte = 1;
    while byte < table.len() {
        let mut bits = byte;
        let mut found = 0;
        while bits != 0 {
            table[byte][found] = bits.trailing_zeros() as u8;
            bits &= bits - 1;
            found += 1;
        }
        byte += 1;
    }
    table
};

/// The numbers of the marked rows, of which there are `count`, when the first row is number `first`.
///
/// Eight marks are packed into a byte, and eight numbers are written from a table whatever that byte is. Those that
/// stand for no mark are overwritten by the next eight. So no branch depends on a mark.
fn marked(marks: &[bool], count: usize, mut first: u32) -> Vec<u32> {
    const GATHER_LOW_BITS: u64 = 0x0102_0408_1020_4080;
    const SUM_BYTES: u64 = 0x0101_0101_0101_0101;
    let mut kept = vec![0; count + 8];
    let mut len = 0;
    let (eights, rest) = marks.as_chunks::<8>();
    let last = std::array::from_fn(|mark| rest.get(mark) == Some(&true));
    let mut add = |eight: &[bool; 8]| {
        let bytes = u64::from_le_bytes(eight.map(u8::from));
        let bits = SET_BITS[(bytes.wrapping_mul(GATHER_LOW_BITS) >> 56) as usize];
        kept[len..len + 8].copy_from_slice(&bits.map(|bit| first + u32::from(bit)));
        len += (bytes.wrapping_mul(SUM_BYTES) >> 56) as usize;
        first += 8;
    };
    eights.iter().for_each(&mut add);
    add(&last);
    kept.truncate(count);
    kept
}
