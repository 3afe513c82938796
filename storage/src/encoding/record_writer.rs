//! Making [records](super::record).

use std::ops::Range;

use super::record::*;
use super::temporal::{pack_date, pack_interval, pack_time, pack_timestamp};
use crate::{Result, Row, ValueRef, bail};

const MAX_RECORD_BYTES: usize = 64 << 20;

/// Builds [`Record`]s one after another, reusing its memory.
#[derive(Clone, Debug, Default)]
pub struct RecordWriter {
    starts: Vec<usize>,
    fields: Vec<u8>,
    record: Vec<u8>,
}

impl RecordWriter {
    /// Encodes the first `width` columns of a row. The bytes last until the next call.
    #[inline]
    pub fn encode(&mut self, row: &(impl Row + ?Sized), width: usize) -> Result<&[u8]> {
        self.begin();
        row.copy_columns(0..width, self)?;
        self.finish()
    }

    /// Encodes a sequence of values, or returns the first error among them.
    #[inline]
    pub fn encode_values<'v>(
        &mut self,
        values: impl IntoIterator<Item = Result<ValueRef<'v>>>,
    ) -> Result<&[u8]> {
        self.begin();
        for value in values {
            self.push(value?);
        }
        self.finish()
    }

    /// Encodes a value, if one is given, and then some fields of another record.
    #[inline]
    pub(crate) fn encode_fields(
        &mut self,
        first: Option<ValueRef<'_>>,
        from: Record<'_>,
        fields: &[usize],
    ) -> Result<&[u8]> {
        self.begin();
        first.into_iter().for_each(|value| self.push(value));
        for index in fields {
            self.copy_field(from, *index)?;
        }
        self.finish()
    }

    #[inline]
    fn copy_field(&mut self, from: Record<'_>, index: usize) -> Result<()> {
        self.starts.push(self.fields.len());
        self.fields.extend_from_slice(from.raw(index).ok_or_else(|| unreadable(index))?);
        Ok(())
    }

    /// Appends some fields of another record, as they are.
    #[inline]
    pub(super) fn copy_fields(&mut self, from: Record<'_>, fields: Range<usize>) -> Result<()> {
        let Some((offsets, bytes)) = from.narrow_run(&fields) else {
            return fields.into_iter().try_for_each(|index| self.copy_field(from, index));
        };
        let base = self.fields.len();
        let first = offsets[0];
        // A record has too few fields for the wide loop that `extend` compiles to.
        for offset in offsets {
            self.starts.push(base + usize::from(offset.wrapping_sub(first)));
        }
        self.fields.extend_from_slice(bytes);
        Ok(())
    }

    /// For [`Row::copy_columns`]: appends a value.
    pub fn push(&mut self, value: ValueRef<'_>) {
        self.starts.push(self.fields.len());
        match value {
            ValueRef::Null => {}
            ValueRef::Boolean(value) => self.fields.extend_from_slice(&[BOOLEAN, value.into()]),
            ValueRef::Integer(value) => self.push_integer(INTEGER, value.into()),
            ValueRef::Double(value) => self.push_bytes(DOUBLE, &value.to_be_bytes()),
            ValueRef::Decimal(value) => {
                self.fields.push(DECIMAL);
                self.push_integer(value.scale() as u8, value.mantissa());
            }
            ValueRef::Text(text) => self.push_bytes(TEXT, text.as_bytes()),
            ValueRef::Blob(bytes) => self.push_bytes(BLOB, bytes),
            ValueRef::Date(date) => self.push_integer(DATE, pack_date(date).into()),
            ValueRef::Timestamp(moment) => {
                self.push_integer(TIMESTAMP, pack_timestamp(moment).into())
            }
            ValueRef::Interval(interval) => self.push_integer(INTERVAL, pack_interval(interval)),
            ValueRef::TimestampTz(moment) => {
                self.push_integer(TIMESTAMP_TZ, pack_timestamp(moment).into())
            }
            ValueRef::Time(time) => self.push_integer(TIME, pack_time(time).into()),
            ValueRef::Uuid(uuid) => self.push_bytes(UUID, uuid.as_bytes()),
            ValueRef::Json(json) => self.push_bytes(JSON, json.as_str().as_bytes()),
        }
    }

    #[inline]
    fn begin(&mut self) {
        const USUAL_FIELDS: usize = 16;
        self.starts.clear();
        self.fields.clear();
        self.starts.reserve(USUAL_FIELDS);
        self.fields.reserve(USUAL_FIELDS * 8);
    }

    fn finish(&mut self) -> Result<&[u8]> {
        let Self { starts, fields, record } = self;
        let RecordLayout { offset_width: width, length } =
            RecordLayout::new(starts.len(), fields.len());
        if length > MAX_RECORD_BYTES {
            bail!(Limit, "a row of {length} bytes is over the limit of 64 MiB");
        }
        record.clear();
        record.reserve(length);
        let offsets = starts.iter().map(|start| (starts.len() * width + start) as u32);
        match width {
            1 => record.extend(offsets.map(|offset| offset as u8)),
            _ => offsets
                .for_each(|offset| record.extend_from_slice(&offset.to_be_bytes()[4 - width..])),
        }
        record.extend_from_slice(fields);
        Ok(record)
    }

    /// Appends a byte, and the shortest big-endian two's complement form; zero takes no bytes.
    #[inline(always)]
    fn push_integer(&mut self, head: u8, value: i128) {
        let magnitude = if value < 0 { !value } else { value };
        let unused = if value == 0 { 16 } else { (magnitude.leading_zeros() - 1) / 8 };
        self.fields.push(head);
        // A copy of fixed size is one instruction, and any other a call.
        self.fields.extend_from_slice(&value.unbounded_shl(8 * unused).to_be_bytes());
        self.fields.truncate(self.fields.len() - unused as usize);
    }

    #[inline]
    fn push_bytes(&mut self, tag: u8, payload: &[u8]) {
        self.fields.push(tag);
        self.fields.extend_from_slice(payload);
    }
}

/// The record that was last made.
impl Row for RecordWriter {
    #[inline]
    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        Record::new(&self.record).get(index)
    }
}
