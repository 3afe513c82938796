//! Records: rows encoded so that any one column can be read without touching the others.
//!
//! A record is each field's start offset, then the fields. An offset is as wide as the record's
//! length needs, and the first offset tells how many there are. A field is empty for NULL, and
//! otherwise a type tag and a payload.

use std::ops::Range;

use super::temporal::{unpack_date, unpack_interval, unpack_time, unpack_timestamp};
use super::{Packed, RecordWriter, Scaled, head_of};
use crate::{Decimal, Error, JsonRef, Result, Row, Uuid, ValueRef};

pub(super) const BOOLEAN: u8 = 1;
pub(super) const INTEGER: u8 = 2;
pub(super) const DOUBLE: u8 = 3;
pub(super) const DECIMAL: u8 = 4;
pub(super) const TEXT: u8 = 5;
pub(super) const BLOB: u8 = 6;
pub(super) const DATE: u8 = 7;
pub(super) const TIMESTAMP: u8 = 8;
pub(super) const INTERVAL: u8 = 9;
pub(super) const TIMESTAMP_TZ: u8 = 10;
pub(super) const TIME: u8 = 11;
pub(super) const UUID: u8 = 12;
pub(super) const JSON: u8 = 13;

/// By the scale of a decimal.
static NEGATIVE_POWERS_OF_TEN: [f64; Decimal::MAX_SCALE as usize + 1] = {
    let mut powers = [1.0; _];
    let mut scale = 1;
    while scale < powers.len() {
        powers[scale] = 1.0 / 10_u128.pow(scale as u32) as f64;
        scale += 1;
    }
    powers
};

#[inline]
fn offset_width(record_length: usize) -> usize {
    match record_length {
        0..=0xFF => 1,
        0x100..=0xFFFF => 2,
        _ => 4,
    }
}

/// The sizes in a record.
#[derive(Clone, Copy)]
pub(crate) struct RecordLayout {
    pub(crate) offset_width: usize,
    pub(crate) length: usize,
}

impl RecordLayout {
    /// The shortest layout of so many fields, of so many bytes in all.
    #[inline]
    pub(crate) fn new(field_count: usize, field_bytes: usize) -> Self {
        let with = |width| Self { offset_width: width, length: field_count * width + field_bytes };
        let fits = |layout: &Self| offset_width(layout.length) == layout.offset_width;
        [1, 2].into_iter().map(with).find(fits).unwrap_or_else(|| with(4))
    }
}

/// An encoded row, read in place.
#[derive(Clone, Copy, Debug)]
pub struct Record<'a>(&'a [u8]);

impl<'a> Record<'a> {
    /// Reads bytes that a [`RecordWriter`] made. Other bytes give errors, never a panic.
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    /// Like [`Row::column`], but the value borrows from the bytes and not from `self`.
    #[inline(always)]
    pub fn get(self, index: usize) -> Result<ValueRef<'a>> {
        match self.short_field(index) {
            Some((INTEGER, word)) => Ok(ValueRef::Integer(word)),
            Some((DATE, word)) if let Some(date) = unpack_date(word) => Ok(ValueRef::Date(date)),
            _ => self.get_any(index),
        }
    }

    /// Like [`packed`](Self::packed), but quicker for an integer or a date, and slower for the rest.
    #[inline(always)]
    #[doc(hidden)]
    pub fn packed_word(self, index: usize) -> Packed<'a> {
        match self.short_field(index) {
            Some((INTEGER, word)) => Packed::Integer(word),
            Some((DATE, word)) => Packed::Ordinal(word),
            _ => self.packed_out_of_line(index),
        }
    }

    #[inline(never)]
    fn packed_out_of_line(self, index: usize) -> Packed<'a> {
        self.packed(index)
    }

    /// A field's tag, and its payload read as an integer, in the commonest case: the two fit a word,
    /// and the record's offsets are single bytes. It takes no branch on the payload's length.
    #[inline(always)]
    fn short_field(self, index: usize) -> Option<(u8, i64)> {
        let bytes = Some(self.0).filter(|bytes| (8..=0xFF).contains(&bytes.len()))?;
        let count = Some(usize::from(bytes[0])).filter(|count| index < *count)?;
        let &[start, next] = bytes.get(index..index + 2)? else { return None };
        let start = start.into();
        let end = if index + 1 < count { next.into() } else { bytes.len() };
        let length = Some(end.wrapping_sub(start + 1))
            .filter(|position| *position < 8 && end <= bytes.len())?;
        let from = usize::min(start, bytes.len() - 8);
        let bits = |bytes: usize| (bytes as u32).wrapping_mul(8);
        let field =
            i64::from_be_bytes(*bytes[from..].first_chunk()?).wrapping_shl(bits(start - from));
        let payload = (field << 8).wrapping_shr(bits(length.wrapping_neg()));
        Some(((field >> 56) as u8, if length == 0 { 0 } else { payload }))
    }

    #[inline(never)]
    fn get_any(self, index: usize) -> Result<ValueRef<'a>> {
        // Each arm builds its result in place: a value that is built and then moved stalls the processor.
        let Some((field, end)) = self.field(index) else { return Err(unreadable(index)) };
        match field {
            [INTEGER, payload @ ..] => Ok(ValueRef::Integer(self.integer(payload, end))),
            [TEXT, payload @ ..] if let Ok(text) = str::from_utf8(payload) => {
                Ok(ValueRef::Text(text))
            }
            [DATE, payload @ ..] if let Some(date) = unpack_date(self.integer(payload, end)) => {
                Ok(ValueRef::Date(date))
            }
            [DECIMAL, places, payload @ ..]
                if payload.len() <= 8
                    && let Some(value) =
                        Scaled::new(self.integer(payload, end), (*places).into()).to_decimal() =>
            {
                Ok(ValueRef::Decimal(value))
            }
            [] => Ok(ValueRef::Null),
            [DOUBLE, payload @ ..] if let Ok(bytes) = payload.try_into() => {
                Ok(ValueRef::Double(f64::from_be_bytes(bytes)))
            }
            _ => decode_rarer(field, index),
        }
    }

    /// A column as it is stored, which is quicker to get and to compare than its value.
    #[inline(always)]
    #[doc(hidden)]
    pub fn packed(self, index: usize) -> Packed<'a> {
        let Some((field, end)) = self.field(index) else { return Packed::Other };
        match field {
            [] => Packed::Null,
            [INTEGER, payload @ ..] => Packed::Integer(self.integer(payload, end)),
            [DATE | TIMESTAMP | TIMESTAMP_TZ, payload @ ..] => {
                Packed::Ordinal(self.integer(payload, end))
            }
            [BOOLEAN, value] => Packed::Ordinal((*value).into()),
            [DECIMAL, scale, payload @ ..] if payload.len() <= 8 => {
                Packed::Decimal(Scaled::new(self.integer(payload, end), (*scale).into()))
            }
            [DOUBLE, payload @ ..] if let Ok(bytes) = payload.try_into() => {
                Packed::of_double(f64::from_be_bytes(bytes))
            }
            [TEXT | BLOB, payload @ ..] => Packed::Bytes(payload),
            _ => Packed::Other,
        }
    }

    /// A decimal column as a double, to within a few units in its last place. `None` for any other value.
    #[inline]
    #[doc(hidden)]
    pub fn approximate(self, index: usize) -> Option<f64> {
        let [DECIMAL, scale, payload @ ..] = self.raw(index)? else { return None };
        // The first eight bytes are the digits, shifted left by as many bytes as they lack or right by those left over.
        let shift = 8 * (payload.len().min(16) as i64 - 8);
        let power_of_two = f64::from_bits(((f64::MAX_EXP as i64 - 1 + shift) << 52) as u64);
        let digits = head_of(payload).cast_signed() as f64 * power_of_two;
        Some(digits * NEGATIVE_POWERS_OF_TEN.get(usize::from(*scale))?)
    }

    /// The encoded row.
    #[inline]
    pub fn bytes(self) -> &'a [u8] {
        self.0
    }

    /// A field's bytes, and where in the record they end.
    #[inline(always)]
    fn field(self, index: usize) -> Option<(&'a [u8], usize)> {
        let Range { start, end } = match offset_width(self.0.len()) {
            1 => self.span::<1>(index),
            _ => self.wide_span(index),
        }?;
        Some((self.0.get(start..end)?, end))
    }

    #[inline(always)]
    fn span<const WIDTH: usize>(self, index: usize) -> Option<Range<usize>> {
        let (offsets, _) = self.0.as_chunks::<WIDTH>();
        let read = |offset: &[u8; WIDTH]| offset.iter().fold(0, |n, b| n << 8 | usize::from(*b));
        let offsets = offsets.get(..read(offsets.first()?) / WIDTH)?;
        Some(read(offsets.get(index)?)..offsets.get(index + 1).map_or(self.0.len(), read))
    }

    fn wide_span(self, index: usize) -> Option<Range<usize>> {
        if offset_width(self.0.len()) == 2 { self.span::<2>(index) } else { self.span::<4>(index) }
    }

    /// The bytes of a field, with its tag.
    #[inline]
    pub(crate) fn raw(self, index: usize) -> Option<&'a [u8]> {
        self.field(index).map(|(field, _)| field)
    }

    #[inline]
    pub(crate) fn is_null(self, index: usize) -> bool {
        self.raw(index).is_some_and(<[u8]>::is_empty)
    }

    /// How many fields there are, unless the first offset is past the end.
    pub(crate) fn field_count(self) -> Option<usize> {
        let width = offset_width(self.0.len());
        let first_offset = self.0.get(..width)?.iter().fold(0, |n, b| n << 8 | usize::from(*b));
        (first_offset <= self.0.len()).then_some(first_offset / width)
    }

    /// The offsets and the bytes of one field or more, if the offsets are single bytes.
    #[inline]
    pub(super) fn narrow_run(self, fields: &Range<usize>) -> Option<(&'a [u8], &'a [u8])> {
        let all = self
            .0
            .get(..usize::from(*self.0.first()?))
            .filter(|_| offset_width(self.0.len()) == 1)?;
        let offsets = all.get(fields.clone())?;
        let end = all.get(fields.end).map_or(self.0.len(), |end| (*end).into());
        Some((offsets, self.0.get(usize::from(*offsets.first()?)..end)?))
    }

    /// Reads the word that ends where the payload does, which takes no branch on its length.
    #[inline(always)]
    fn integer(self, payload: &[u8], end: usize) -> i64 {
        let unused = 64_u32.saturating_sub(8 * payload.len() as u32);
        let word = match self.0[..end].last_chunk() {
            Some(word) => i64::from_be_bytes(*word),
            None => head_of(payload).cast_signed().unbounded_shr(unused),
        };
        word.unbounded_shl(unused).unbounded_shr(unused)
    }
}

impl Row for Record<'_> {
    #[inline]
    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        self.get(index)
    }

    #[inline]
    fn copy_columns(&self, columns: Range<usize>, to: &mut RecordWriter) -> Result<()> {
        to.copy_fields(*self, columns)
    }
}

#[inline(never)]
fn decode_rarer(field: &[u8], index: usize) -> Result<ValueRef<'_>> {
    let value = match field {
        [BOOLEAN, value] => Some(ValueRef::Boolean(*value != 0)),
        [DECIMAL, scale, payload @ ..] => {
            Decimal::try_from_i128_with_scale(read_wide(payload), (*scale).into())
                .ok()
                .map(ValueRef::Decimal)
        }
        [BLOB, payload @ ..] => Some(ValueRef::Blob(payload)),
        [TIMESTAMP, payload @ ..] => {
            unpack_timestamp(read_wide(payload) as i64).map(ValueRef::Timestamp)
        }
        [INTERVAL, payload @ ..] => Some(ValueRef::Interval(unpack_interval(read_wide(payload)))),
        [TIMESTAMP_TZ, payload @ ..] => {
            unpack_timestamp(read_wide(payload) as i64).map(ValueRef::TimestampTz)
        }
        [TIME, payload @ ..] => unpack_time(read_wide(payload) as i64).map(ValueRef::Time),
        [UUID, payload @ ..] => Uuid::from_slice(payload).ok().map(ValueRef::Uuid),
        [JSON, payload @ ..] => {
            str::from_utf8(payload).ok().map(JsonRef::from_canonical).map(ValueRef::Json)
        }
        _ => None,
    };
    value.ok_or_else(|| unreadable(index))
}

#[cold]
pub(super) fn unreadable(index: usize) -> Error {
    Error::corrupt(format_args!("field {index} of a record cannot be read"))
}

#[inline]
fn read_wide(payload: &[u8]) -> i128 {
    let sign = payload.first().map_or(0, |first| i128::from(first.cast_signed() >> 7));
    payload.iter().fold(sign, |n, byte| n << 8 | i128::from(*byte))
}
