//! Records: rows encoded so that any one column can be read without touching the others.
//!
//! A record is each field's start offset, then the fields. An offset is as wide as the record's
//! length needs, and the first offset tells how many there are. A field is empty for NULL, and
//! otherwise a type tag and a payload.

use super::temporal::{
    pack_date, pack_interval, pack_timestamp, unpack_date, unpack_interval, unpack_timestamp,
};
use crate::{Decimal, Error, Result, Row, ValueRef, bail};

const BOOLEAN: u8 = 1;
const INTEGER: u8 = 2;
const DOUBLE: u8 = 3;
const DECIMAL: u8 = 4;
const TEXT: u8 = 5;
const BLOB: u8 = 6;
const DATE: u8 = 7;
const TIMESTAMP: u8 = 8;
const INTERVAL: u8 = 9;

const MAX_RECORD_BYTES: usize = 256 << 20;

fn offset_width(record_length: usize) -> usize {
    match record_length {
        0..=0xFF => 1,
        0x100..=0xFFFF => 2,
        _ => 4,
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
    #[inline]
    pub fn get(self, index: usize) -> Result<ValueRef<'a>> {
        let field = match offset_width(self.0.len()) {
            1 => self.field::<1>(index),
            2 => self.field::<2>(index),
            _ => self.field::<4>(index),
        };
        match field {
            Some([INTEGER, payload @ ..]) => Ok(ValueRef::Integer(read_integer(payload))),
            _ => decode_field(field, index),
        }
    }

    /// The encoded row.
    #[inline]
    pub fn bytes(self) -> &'a [u8] {
        self.0
    }

    #[inline]
    fn field<const WIDTH: usize>(self, index: usize) -> Option<&'a [u8]> {
        let (offsets, _) = self.0.as_chunks::<WIDTH>();
        let read = |offset: &[u8; WIDTH]| offset.iter().fold(0, |n, b| n << 8 | usize::from(*b));
        let offsets = offsets.get(..read(offsets.first()?) / WIDTH)?;
        let start = read(offsets.get(index)?);
        self.0.get(start..offsets.get(index + 1).map_or(self.0.len(), read))
    }
}

impl Row for Record<'_> {
    #[inline]
    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        self.get(index)
    }
}

fn decode_field(field: Option<&[u8]>, index: usize) -> Result<ValueRef<'_>> {
    match field {
        Some([TEXT, payload @ ..]) if let Ok(text) = str::from_utf8(payload) => {
            Ok(ValueRef::Text(text))
        }
        _ => field.and_then(decode).ok_or_else(|| unreadable(index)),
    }
}

#[cold]
fn unreadable(index: usize) -> Error {
    Error::corrupt(format_args!("field {index} of a record cannot be read"))
}

#[inline]
fn decode(field: &[u8]) -> Option<ValueRef<'_>> {
    Some(match field {
        [] => ValueRef::Null,
        [BOOLEAN, value] => ValueRef::Boolean(*value != 0),
        [DOUBLE, payload @ ..] => ValueRef::Double(f64::from_be_bytes(payload.try_into().ok()?)),
        [DECIMAL, scale, payload @ ..] => ValueRef::Decimal(
            Decimal::try_from_i128_with_scale(read_wide(payload), (*scale).into()).ok()?,
        ),
        [BLOB, payload @ ..] => ValueRef::Blob(payload),
        [DATE, payload @ ..] => ValueRef::Date(unpack_date(read_integer(payload))?),
        [TIMESTAMP, payload @ ..] => ValueRef::Timestamp(unpack_timestamp(read_integer(payload))?),
        [INTERVAL, payload @ ..] => ValueRef::Interval(unpack_interval(read_wide(payload))),
        _ => return None,
    })
}

#[inline]
fn sign_of(payload: &[u8]) -> i64 {
    payload.first().map_or(0, |first| i64::from(first.cast_signed() >> 7))
}

#[inline]
fn read_integer(payload: &[u8]) -> i64 {
    payload.iter().fold(sign_of(payload), |n, byte| n << 8 | i64::from(*byte))
}

#[inline]
fn read_wide(payload: &[u8]) -> i128 {
    payload.iter().fold(sign_of(payload).into(), |n, byte| n << 8 | i128::from(*byte))
}

/// Builds [`Record`]s one after another, reusing its memory.
#[derive(Clone, Debug, Default)]
pub struct RecordWriter {
    starts: Vec<usize>,
    fields: Vec<u8>,
    record: Vec<u8>,
}

impl RecordWriter {
    /// Encodes the first `width` columns of a row. The bytes last until the next call.
    pub fn encode(&mut self, row: &(impl Row + ?Sized), width: usize) -> Result<&[u8]> {
        self.encode_values((0..width).map(|index| row.column(index)))
    }

    /// Encodes a sequence of values, or returns the first error among them.
    pub fn encode_values<'v>(
        &mut self,
        values: impl IntoIterator<Item = Result<ValueRef<'v>>>,
    ) -> Result<&[u8]> {
        self.starts.clear();
        self.fields.clear();
        for value in values {
            self.starts.push(self.fields.len());
            self.push_field(value?);
        }
        let length_with = |width: usize| self.starts.len() * width + self.fields.len();
        let width = [1, 2].into_iter().find(|width| offset_width(length_with(*width)) == *width);
        let width = width.unwrap_or(4);
        if length_with(width) > MAX_RECORD_BYTES {
            bail!(Limit, "a row of {} bytes is over the limit of 256 MiB", length_with(width));
        }
        self.record.clear();
        for start in &self.starts {
            let offset = (self.starts.len() * width + start) as u32;
            match width {
                1 => self.record.push(offset as u8),
                _ => self.record.extend_from_slice(&offset.to_be_bytes()[4 - width..]),
            }
        }
        self.record.extend_from_slice(&self.fields);
        Ok(&self.record)
    }

    fn push_field(&mut self, value: ValueRef<'_>) {
        match value {
            ValueRef::Null => {}
            ValueRef::Boolean(value) => self.push(&[BOOLEAN], &[value.into()]),
            ValueRef::Integer(value) => self.push_integer(&[INTEGER], value.into()),
            ValueRef::Double(value) => self.push(&[DOUBLE], &value.to_be_bytes()),
            ValueRef::Decimal(value) => {
                self.push_integer(&[DECIMAL, value.scale() as u8], value.mantissa());
            }
            ValueRef::Text(text) => self.push(&[TEXT], text.as_bytes()),
            ValueRef::Blob(bytes) => self.push(&[BLOB], bytes),
            ValueRef::Date(date) => self.push_integer(&[DATE], pack_date(date).into()),
            ValueRef::Timestamp(moment) => {
                self.push_integer(&[TIMESTAMP], pack_timestamp(moment).into());
            }
            ValueRef::Interval(interval) => self.push_integer(&[INTERVAL], pack_interval(interval)),
        }
    }

    /// Appends the shortest big-endian two's complement form; zero takes no bytes.
    #[inline]
    fn push_integer(&mut self, head: &[u8], value: i128) {
        let magnitude = if value < 0 { !value } else { value };
        let length = if value == 0 { 0 } else { (128 - magnitude.leading_zeros()) / 8 + 1 };
        self.push(head, &value.to_be_bytes()[16 - length as usize..]);
    }

    #[inline]
    fn push(&mut self, head: &[u8], payload: &[u8]) {
        self.fields.extend_from_slice(head);
        self.fields.extend_from_slice(payload);
    }
}
