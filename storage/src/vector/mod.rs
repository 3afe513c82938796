//! Vectors: the values of one column for many rows, laid out for loops that do not branch.
//!
//! Whatever its type, a vector is an array of 64-bit *words* and an [`Encoding`] that says what they mean. So
//! selecting, joining and caching have one implementation. Text is coded by a dictionary:
//!
//! ```text
//! values      'open'  NULL  'done'  'open'
//! words         0      0      1       0
//! nulls        no     yes    no      no
//! dictionary  "opendone", with ends 4 and 8
//! ```
//!
//! Each part is one buffer, as in Arrow's primitive and dictionary arrays, so a conversion goes buffer by buffer.

mod builder;
mod dictionary;
mod export;
mod lanes;
mod selection;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::ops::RangeInclusive;
use std::sync::Arc;

pub use self::builder::VectorBuilder;
pub use self::dictionary::Dictionary;
use self::lanes::Lanes;
pub use self::selection::SelectionVector;
use crate::encoding::{unpack_date, unpack_timestamp};
use crate::{ByteList, Error, Key, Record, Result, Scaled, SortOrder, ValueRef};

/// The values of one column for some rows. A [`VectorBuilder`] makes one.
#[derive(Clone, Debug)]
pub struct Vector {
    encoding: Encoding,
    lanes: Lanes,
    /// Absent if no value is NULL. The word of a NULL means nothing.
    nulls: Option<Vec<bool>>,
    /// No word lies outside these, not even that of a NULL.
    bounds: RangeInclusive<i64>,
}

/// What the words of a [`Vector`] stand for.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
#[doc(hidden)]
pub enum Encoding {
    /// Every value is NULL.
    #[default]
    Null,
    Boolean,
    Integer,
    /// The bits of a double.
    Double,
    /// The digits of decimals that all have so many places.
    Decimal(u32),
    /// As in a record.
    Date,
    /// As in a record.
    Timestamp,
    /// As in a record.
    TimestampTz,
    /// Positions in a dictionary, which may have an entry twice.
    Text(Arc<Dictionary>),
    /// Positions in a list of one-field records. This holds whatever the others cannot.
    Records(Arc<ByteList>),
}

impl Encoding {
    /// Whether a word means the same in both.
    #[inline]
    pub fn is_same_as(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Decimal(a), Self::Decimal(b)) => a == b,
            (Self::Text(a), Self::Text(b)) => Arc::ptr_eq(a, b),
            (Self::Records(a), Self::Records(b)) => Arc::ptr_eq(a, b),
            _ => std::mem::discriminant(self) == std::mem::discriminant(other),
        }
    }

    /// Whether words compare as their values do.
    #[inline]
    pub fn is_ordered(&self) -> bool {
        self.is_integer_in_keys() || matches!(self, Self::Decimal(_))
    }

    /// Whether a value has the same [`Key`] as the integer that is its word.
    #[inline]
    pub fn is_integer_in_keys(&self) -> bool {
        matches!(
            self,
            Self::Boolean | Self::Integer | Self::Date | Self::Timestamp | Self::TimestampTz
        )
    }

    /// The value that a word stands for.
    #[inline(always)]
    pub fn decode(&self, word: i64) -> Result<ValueRef<'_>> {
        // Each arm builds its result in place: a value that is built and then moved stalls the processor.
        match self {
            Self::Integer => Ok(ValueRef::Integer(word)),
            Self::Null => Ok(ValueRef::Null),
            Self::Boolean => Ok(ValueRef::Boolean(word != 0)),
            Self::Double => Ok(ValueRef::Double(f64::from_bits(word.cast_unsigned()))),
            Self::Decimal(places) if let Some(value) = Scaled::new(word, *places).to_decimal() => {
                Ok(ValueRef::Decimal(value))
            }
            Self::Date if let Some(date) = unpack_date(word) => Ok(ValueRef::Date(date)),
            Self::Timestamp if let Some(moment) = unpack_timestamp(word) => {
                Ok(ValueRef::Timestamp(moment))
            }
            Self::TimestampTz if let Some(moment) = unpack_timestamp(word) => {
                Ok(ValueRef::TimestampTz(moment))
            }
            Self::Text(dictionary) => Ok(ValueRef::Text(dictionary.get(word as usize))),
            Self::Records(records) => Record::new(records.get(word as usize)).get(0),
            Self::Decimal(_) | Self::Date | Self::Timestamp | Self::TimestampTz => {
                Err(Error::corrupt("a stored value is out of range"))
            }
        }
    }

    fn heap_size(&self) -> usize {
        match self {
            Self::Text(dictionary) => dictionary.size(),
            Self::Records(records) => records.size(),
            _ => 0,
        }
    }
}

impl Vector {
    /// How many values there are.
    #[inline]
    pub fn len(&self) -> usize {
        self.lanes.len()
    }

    /// Whether there are no values.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// One value, counted from 0. Panics if there are not that many.
    #[inline]
    pub fn get(&self, row: usize) -> Result<ValueRef<'_>> {
        if self.is_null(row) { Ok(ValueRef::Null) } else { self.encoding.decode(self.word(row)) }
    }

    /// For each value, whether it is NULL. It may be `None` if none is.
    #[inline]
    pub fn nulls(&self) -> Option<&[bool]> {
        self.nulls.as_deref()
    }

    /// The values, if they are integers. Some number stands in the place of a NULL.
    pub fn integers(&self) -> Option<Cow<'_, [i64]>> {
        matches!(self.encoding, Encoding::Integer | Encoding::Null).then(|| self.words())
    }
}

impl From<Vec<i64>> for Vector {
    fn from(integers: Vec<i64>) -> Self {
        Self::of_words(Encoding::Integer, integers, None)
    }
}

/// What kernels need.
#[doc(hidden)]
impl Vector {
    /// The bounds of words of which nothing is known.
    pub const UNBOUNDED: RangeInclusive<i64> = i64::MIN..=i64::MAX;

    pub fn of_words(encoding: Encoding, words: Vec<i64>, nulls: Option<Vec<bool>>) -> Self {
        let bounds = match &encoding {
            Encoding::Boolean => 0..=1,
            Encoding::Text(dictionary) => 0..=dictionary.len().saturating_sub(1) as i64,
            _ => Self::UNBOUNDED,
        };
        Self { encoding, lanes: Lanes::Wide(words), nulls, bounds }
    }

    /// The caller knows that no word lies outside the bounds.
    #[must_use]
    pub fn within(self, bounds: RangeInclusive<i64>) -> Self {
        Self { bounds, ..self }
    }

    /// One value, so many times.
    pub fn repeat(value: ValueRef<'_>, len: usize) -> Result<Self> {
        let mut builder = VectorBuilder::default();
        builder.push(value)?;
        let one = builder.finish();
        let word = one.word(0);
        Ok(Self {
            encoding: one.encoding,
            lanes: Lanes::Constant { word, len },
            nulls: value.is_null().then(|| vec![true; len]),
            bounds: word..=word,
        })
    }

    #[inline]
    pub fn encoding(&self) -> &Encoding {
        &self.encoding
    }

    #[inline]
    pub fn bounds(&self) -> RangeInclusive<i64> {
        self.bounds.clone()
    }

    /// The word of every row, if they are known to have the same and none is NULL.
    pub fn constant(&self) -> Option<i64> {
        let is_constant = self.nulls.is_none() && self.bounds.start() == self.bounds.end();
        is_constant.then(|| *self.bounds.start())
    }

    #[inline]
    pub fn is_null(&self, row: usize) -> bool {
        self.nulls.as_ref().is_some_and(|nulls| nulls[row])
    }

    #[inline]
    pub fn word(&self, row: usize) -> i64 {
        self.lanes.get(row)
    }

    pub fn words(&self) -> Cow<'_, [i64]> {
        match &self.lanes {
            Lanes::Wide(words) => Cow::Borrowed(words),
            narrow => Cow::Owned(narrow.take(&SelectionVector::all(self.len()))),
        }
    }

    /// For each of some rows, whether its word is in a range. The words are not widened for that.
    pub fn words_between(&self, rows: &SelectionVector, range: RangeInclusive<i64>) -> Vec<bool> {
        let low = *range.start().max(self.bounds.start());
        let high = *range.end().min(self.bounds.end());
        if low > high || (low..=high) == self.bounds {
            return vec![low <= high; rows.len()];
        }
        self.lanes.between(rows, low..=high, self.bounds.end().abs_diff(*self.bounds.start()))
    }

    /// The values of some rows.
    #[must_use]
    pub fn take(&self, rows: &SelectionVector) -> Self {
        Self {
            encoding: self.encoding.clone(),
            lanes: Lanes::Wide(self.lanes.take(rows)),
            nulls: self.nulls.as_ref().map(|nulls| rows.map(nulls, |is_null| is_null)),
            bounds: self.bounds(),
        }
    }

    /// The same, with NULL in some more rows.
    #[must_use]
    pub fn with_nulls(mut self, more: &[bool]) -> Self {
        let nulls = self.nulls.get_or_insert_with(|| vec![false; more.len()]);
        nulls.iter_mut().zip(more).for_each(|(is_null, more)| *is_null |= more);
        self
    }

    /// Brings the records of a large list into the processor's caches. These loads overlap, where those of
    /// [`get`](Self::get) would each wait for the last.
    pub fn warm(&self) {
        if let Encoding::Records(records) = &self.encoding
            && records.len() > self.len()
        {
            let last_byte = |code: &i64| records.get(*code as usize).last().copied().unwrap_or(0);
            std::hint::black_box(
                self.words().iter().map(last_byte).fold(0, |all, byte| all | byte),
            );
        }
    }

    /// Appends one value to a key.
    #[inline]
    pub fn push_key(&self, row: usize, order: SortOrder, key: &mut Key) -> Result<()> {
        if self.encoding.is_integer_in_keys() && !self.is_null(row) {
            key.push(ValueRef::Integer(self.word(row)), order);
        } else {
            key.push(self.get(row)?, order);
        }
        Ok(())
    }

    /// The same values in as little memory as is quick to read, and with exact bounds.
    #[must_use]
    pub fn compressed(self) -> Self {
        let Self { mut encoding, lanes: Lanes::Wide(mut words), nulls, .. } = self else {
            return self;
        };
        if let Some(nulls) = &nulls {
            let first = nulls.iter().position(|is_null| !is_null).map_or(0, |row| words[row]);
            let pairs = words.iter_mut().zip(nulls);
            pairs.for_each(|(word, is_null)| *word = if *is_null { first } else { *word });
        }
        if let Encoding::Text(dictionary) = &mut encoding
            && let Some(distinct) = dictionary.without_repeats(&mut words)
        {
            *dictionary = Arc::new(distinct);
        }
        let bounds = Lanes::bounds_of(&words);
        Self { encoding, lanes: Lanes::narrowest(words, bounds.clone()), nulls, bounds }
    }

    /// The bytes of memory that it holds, with all of a dictionary that others may share.
    pub fn size(&self) -> usize {
        let nulls = self.nulls.as_ref().map_or(0, Vec::len);
        size_of::<Self>() + self.lanes.size() + nulls + self.encoding.heap_size()
    }
}
