//! A vector's values as the plain arrays that Arrow and other columnar formats have.

use super::{Encoding, SelectionVector, Vector};
use crate::encoding::{days_since_epoch, microseconds_since_epoch};

/// Like [`integers`](Self::integers), these give `None` for a vector of another type, and some value in the place of a NULL.
impl Vector {
    /// The values, if they are booleans.
    pub fn booleans(&self) -> Option<Vec<bool>> {
        matches!(self.encoding, Encoding::Boolean).then(|| self.map_words(|word| word != 0))
    }

    /// The values, if they are doubles.
    pub fn doubles(&self) -> Option<Vec<f64>> {
        matches!(self.encoding, Encoding::Double)
            .then(|| self.map_words(|word| f64::from_bits(word.cast_unsigned())))
    }

    /// The digits of decimals, if they all have so many places and fit 64 bits. For 1.50 and two places, that is 150.
    pub fn decimal_digits(&self, scale: u32) -> Option<Vec<i128>> {
        matches!(self.encoding, Encoding::Decimal(places) if places == scale)
            .then(|| self.map_words(i128::from))
    }

    /// The days since 1970-01-01, if the values are dates.
    pub fn days_since_epoch(&self) -> Option<Vec<i32>> {
        matches!(self.encoding, Encoding::Date).then(|| self.map_words(days_since_epoch))
    }

    /// The microseconds since 1970-01-01 began, if the values are timestamps with or without a zone.
    pub fn microseconds_since_epoch(&self) -> Option<Vec<i64>> {
        matches!(self.encoding, Encoding::Timestamp | Encoding::TimestampTz)
            .then(|| self.map_words(microseconds_since_epoch))
    }

    #[inline]
    fn map_words<T: Clone + Default>(&self, convert: impl Fn(i64) -> T) -> Vec<T> {
        SelectionVector::all(self.len()).map(&self.words(), convert)
    }
}
