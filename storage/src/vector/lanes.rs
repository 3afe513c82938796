//! The words of a vector, in as few bytes each as their spread allows.

use std::ops::RangeInclusive;

use super::SelectionVector;

/// A narrow lane holds the distance of its word from a base: frame-of-reference coding.
#[derive(Clone, Debug)]
pub(super) enum Lanes {
    Constant { word: i64, len: usize },
    Bytes { base: i64, distances: Vec<u8> },
    Shorts { base: i64, distances: Vec<u16> },
    Halves { base: i64, distances: Vec<u32> },
    Wide(Vec<i64>),
}

impl Lanes {
    /// From the least word to the greatest. Without AVX2, a processor compares whole words one at a time.
    pub(super) fn bounds_of(words: &[i64]) -> RangeInclusive<i64> {
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                let mut least = words.first().copied().unwrap_or(0);
                let mut greatest = least;
                for word in words {
                    least = least.min(*word);
                    greatest = greatest.max(*word);
                }
                least..=greatest
            },
        )
    }

    pub(super) fn narrowest(mut words: Vec<i64>, bounds: RangeInclusive<i64>) -> Self {
        let base = *bounds.start();
        let distances = words.iter().map(|word| word.wrapping_sub(base));
        match bounds.end().abs_diff(base) {
            0 => Self::Constant { word: base, len: words.len() },
            1..=0xFF => Self::Bytes { base, distances: distances.map(|d| d as u8).collect() },
            0x100..=0xFFFF => {
                Self::Shorts { base, distances: distances.map(|d| d as u16).collect() }
            }
            0x1_0000..=0xFFFF_FFFF => {
                Self::Halves { base, distances: distances.map(|d| d as u32).collect() }
            }
            _ => {
                words.shrink_to_fit();
                Self::Wide(words)
            }
        }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        match self {
            Self::Constant { len, .. } => *len,
            Self::Bytes { distances, .. } => distances.len(),
            Self::Shorts { distances, .. } => distances.len(),
            Self::Halves { distances, .. } => distances.len(),
            Self::Wide(words) => words.len(),
        }
    }

    pub(super) fn size(&self) -> usize {
        match self {
            Self::Constant { .. } => 0,
            Self::Bytes { distances, .. } => size_of_val(&distances[..]),
            Self::Shorts { distances, .. } => size_of_val(&distances[..]),
            Self::Halves { distances, .. } => size_of_val(&distances[..]),
            Self::Wide(words) => size_of_val(&words[..]),
        }
    }

    #[inline]
    pub(super) fn get(&self, row: usize) -> i64 {
        match self {
            Self::Wide(words) => words[row],
            Self::Constant { word, .. } => *word,
            Self::Bytes { base, distances } => widen(*base, distances[row]),
            Self::Shorts { base, distances } => widen(*base, distances[row]),
            Self::Halves { base, distances } => widen(*base, distances[row]),
        }
    }

    pub(super) fn take(&self, rows: &SelectionVector) -> Vec<i64> {
        match *self {
            Self::Constant { word, .. } => vec![word; rows.len()],
            Self::Bytes { base, ref distances } => rows.map(distances, move |d| widen(base, d)),
            Self::Shorts { base, ref distances } => rows.map(distances, move |d| widen(base, d)),
            Self::Halves { base, ref distances } => rows.map(distances, move |d| widen(base, d)),
            Self::Wide(ref words) => rows.map(words, |word| word),
        }
    }

    /// The range must lie within bounds of the words, which are `spread` apart. One unsigned comparison tests both of
    /// its ends, since a word below it wraps round to a great distance.
    pub(super) fn between(
        &self,
        rows: &SelectionVector,
        range: RangeInclusive<i64>,
        spread: u64,
    ) -> Vec<bool> {
        let low = *range.start();
        let span = range.end().abs_diff(low);
        match self {
            Self::Constant { word, .. } => vec![range.contains(word); rows.len()],
            Self::Bytes { base, distances } => {
                let low = low.abs_diff(*base) as u8;
                rows.map(distances, move |d| d.wrapping_sub(low) <= span as u8)
            }
            Self::Shorts { base, distances } => {
                let low = low.abs_diff(*base) as u16;
                rows.map(distances, move |d| d.wrapping_sub(low) <= span as u16)
            }
            Self::Halves { base, distances } => {
                let low = low.abs_diff(*base) as u32;
                rows.map(distances, move |d| d.wrapping_sub(low) <= span as u32)
            }
            // Not every processor compares several whole words at once.
            Self::Wide(words) if spread <= u32::MAX.into() => {
                rows.map(words, move |word| (word as u32).wrapping_sub(low as u32) <= span as u32)
            }
            Self::Wide(words) => {
                rows.map(words, move |word| word.wrapping_sub(low).cast_unsigned() <= span)
            }
        }
    }
}

#[inline(always)]
fn widen(base: i64, distance: impl Into<i64>) -> i64 {
    base.wrapping_add(distance.into())
}
