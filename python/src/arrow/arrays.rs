//! One column of some chunks, as an Arrow array.

use std::sync::Arc;

use arrow_array::builder::{
    BinaryBuilder, BooleanBuilder, FixedSizeBinaryBuilder, Int64Builder, PrimitiveBuilder,
    StringBuilder,
};
use arrow_array::types::{
    Date32Type, Decimal128Type, DurationMicrosecondType, Float64Type, IntervalMonthDayNano,
    IntervalMonthDayNanoType, Time64MicrosecondType, TimestampMicrosecondType,
};
use arrow_array::{ArrayRef, ArrowPrimitiveType};
use arrow_schema::{DECIMAL128_MAX_PRECISION, DataType as Arrow};
use scrollql::{Date, Decimal, Error, Result, Time, ValueRef};

use super::failed;
use crate::chunk::Chunk;
use crate::error::unrepresentable;
use crate::objects::{MICROS_PER_DAY, MICROS_PER_SECOND};

#[derive(Clone, Copy)]
pub(super) struct Column<'c> {
    pub(super) chunks: &'c [Chunk],
    pub(super) index: usize,
}

impl<'c> Column<'c> {
    /// The type must be one that the [schema](super::schema) allows for the column.
    pub(super) fn to_array(self, data_type: &Arrow) -> Result<ArrayRef> {
        match data_type {
            Arrow::Int64 => self.integers(),
            Arrow::Float64 => self.primitive::<Float64Type>(data_type, |value| match value {
                ValueRef::Double(number) => Some(number),
                _ => None,
            }),
            Arrow::Decimal128(_, scale) => {
                self.primitive::<Decimal128Type>(data_type, |value| match value {
                    ValueRef::Decimal(number) => digits_at(number, *scale as u32),
                    _ => None,
                })
            }
            Arrow::Date32 => self.primitive::<Date32Type>(data_type, |value| match value {
                ValueRef::Date(date) => Some(days_since_epoch(date)),
                _ => None,
            }),
            Arrow::Time64(_) => {
                self.primitive::<Time64MicrosecondType>(data_type, |value| match value {
                    ValueRef::Time(time) => Some(microseconds_since_midnight(time)),
                    _ => None,
                })
            }
            Arrow::Timestamp(..) => {
                self.primitive::<TimestampMicrosecondType>(data_type, |value| match value {
                    ValueRef::Timestamp(moment) | ValueRef::TimestampTz(moment) => {
                        let midnight = i64::from(days_since_epoch(moment.date())) * MICROS_PER_DAY;
                        Some(midnight + microseconds_since_midnight(moment.time()))
                    }
                    _ => None,
                })
            }
            Arrow::Interval(_) => {
                self.primitive::<IntervalMonthDayNanoType>(data_type, |value| match value {
                    ValueRef::Interval(length) => {
                        let nanoseconds = length.microseconds().checked_mul(1000)?;
                        Some(IntervalMonthDayNano::new(length.months(), length.days(), nanoseconds))
                    }
                    _ => None,
                })
            }
            Arrow::Duration(_) => {
                self.primitive::<DurationMicrosecondType>(data_type, |value| match value {
                    ValueRef::Interval(length) if length.months() == 0 => {
                        length.length().try_into().ok()
                    }
                    _ => None,
                })
            }
            Arrow::Boolean => self.booleans(),
            Arrow::FixedSizeBinary(_) => self.uuids(),
            Arrow::Binary => self.blobs(),
            _ => self.texts(),
        }
    }

    fn len(self) -> usize {
        self.chunks.iter().map(Chunk::len).sum()
    }

    #[inline(always)]
    fn try_for_each(self, mut visit: impl FnMut(ValueRef<'c>) -> Result<()>) -> Result<()> {
        for chunk in self.chunks {
            let values = &*chunk.columns[self.index];
            for row in chunk.rows.clone() {
                visit(values.get(row)?)?;
            }
        }
        Ok(())
    }

    /// `convert` gives `None` for a value that does not fit.
    #[inline(always)]
    fn primitive<T: ArrowPrimitiveType>(
        self,
        data_type: &Arrow,
        convert: impl Fn(ValueRef<'_>) -> Option<T::Native>,
    ) -> Result<ArrayRef> {
        let mut array =
            PrimitiveBuilder::<T>::with_capacity(self.len()).with_data_type(data_type.clone());
        self.try_for_each(|value| {
            match convert(value) {
                Some(native) => array.append_value(native),
                None if value.is_null() => array.append_null(),
                None => return Err(misfit(value, data_type)),
            }
            Ok(())
        })?;
        Ok(Arc::new(array.finish()))
    }

    fn integers(self) -> Result<ArrayRef> {
        let mut array = Int64Builder::with_capacity(self.len());
        for Chunk { columns, rows } in self.chunks {
            let values = &columns[self.index];
            match (values.integers(), values.nulls()) {
                (Some(numbers), None) => array.append_slice(&numbers[rows.clone()]),
                (Some(numbers), Some(nulls)) => {
                    let is_valid =
                        Vec::from_iter(nulls[rows.clone()].iter().map(|is_null| !is_null));
                    array.append_values(&numbers[rows.clone()], &is_valid);
                }
                (None, _) => {
                    for row in rows.clone() {
                        array.append_option(scrollql::FromValue::from_value(values.get(row)?)?);
                    }
                }
            }
        }
        Ok(Arc::new(array.finish()))
    }

    fn booleans(self) -> Result<ArrayRef> {
        let mut array = BooleanBuilder::with_capacity(self.len());
        self.try_for_each(|value| {
            array.append_option(
                (!value.is_null()).then_some(matches!(value, ValueRef::Boolean(true))),
            );
            Ok(())
        })?;
        Ok(Arc::new(array.finish()))
    }

    fn uuids(self) -> Result<ArrayRef> {
        let mut array = FixedSizeBinaryBuilder::with_capacity(self.len(), 16);
        self.try_for_each(|value| {
            match value {
                ValueRef::Uuid(uuid) => array.append_value(uuid.as_bytes()).map_err(failed)?,
                _ => array.append_null(),
            }
            Ok(())
        })?;
        Ok(Arc::new(array.finish()))
    }

    fn blobs(self) -> Result<ArrayRef> {
        let mut array = BinaryBuilder::with_capacity(self.len(), 0);
        self.try_for_each(|value| {
            match value {
                ValueRef::Blob(bytes) => array.append_value(bytes),
                _ => array.append_null(),
            }
            Ok(())
        })?;
        Ok(Arc::new(array.finish()))
    }

    fn texts(self) -> Result<ArrayRef> {
        const USUAL_BYTES: usize = 16;
        let mut array = StringBuilder::with_capacity(self.len(), self.len() * USUAL_BYTES);
        self.try_for_each(|value| {
            match value {
                ValueRef::Text(text) => array.append_value(text),
                ValueRef::Null => array.append_null(),
                other => array.append_value(other.to_string()),
            }
            Ok(())
        })?;
        Ok(Arc::new(array.finish()))
    }
}

#[cold]
fn misfit(value: ValueRef<'_>, data_type: &Arrow) -> Error {
    unrepresentable(format!(
        "{} does not fit Arrow's {data_type}; cast the column in the query, as to DECIMAL(18,4), DOUBLE or TEXT",
        value.quoted()
    ))
}

/// The number times 10 to the `scale`, if that is whole and has at most 38 digits.
#[inline]
fn digits_at(number: Decimal, scale: u32) -> Option<i128> {
    if number.scale() == scale {
        return Some(number.mantissa());
    }
    let number = if number.scale() > scale { number.normalize() } else { number };
    let digits = number.mantissa().checked_mul(10_i128.pow(scale.checked_sub(number.scale())?))?;
    (digits.unsigned_abs() < 10_u128.pow(DECIMAL128_MAX_PRECISION.into())).then_some(digits)
}

#[inline]
fn days_since_epoch(date: Date) -> i32 {
    (date.duration_since(super::EPOCH.date()).as_secs() / 86_400) as i32
}

#[inline]
fn microseconds_since_midnight(time: Time) -> i64 {
    let seconds =
        (i64::from(time.hour()) * 60 + i64::from(time.minute())) * 60 + i64::from(time.second());
    seconds * MICROS_PER_SECOND + i64::from(time.subsec_nanosecond() / 1000)
}
