//! One column of some chunks, as an Arrow array.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::builder::{
    BinaryBuilder, BooleanBuilder, FixedSizeBinaryBuilder, PrimitiveBuilder, StringBuilder,
};
use arrow_array::types::{
    Date32Type, Decimal128Type, DurationMicrosecondType, Float64Type, Int64Type,
    IntervalMonthDayNano, IntervalMonthDayNanoType, Time64MicrosecondType,
    TimestampMicrosecondType,
};
use arrow_array::{ArrayRef, ArrowPrimitiveType};
use arrow_schema::{DECIMAL128_MAX_PRECISION, DataType as Arrow};
use scrollql::engine::Vector;
use scrollql::{Decimal, Error, FromValue, Result, Time, ValueRef};

use super::{EPOCH, failed};
use crate::chunk::Chunk;
use crate::error::unrepresentable;

#[derive(Clone, Copy)]
pub(super) struct Column<'c> {
    pub(super) chunks: &'c [Chunk],
    pub(super) index: usize,
}

impl<'c> Column<'c> {
    /// The type must be one that the [schema](super::schema) allows for the column.
    pub(super) fn to_array(self, data_type: &Arrow) -> Result<ArrayRef> {
        match data_type {
            Arrow::Int64 => {
                self.primitive::<Int64Type, _>(data_type, Vector::integers, |value| match value {
                    ValueRef::Integer(number) => Some(number),
                    _ => None,
                })
            }
            Arrow::Float64 => {
                self.primitive::<Float64Type, _>(data_type, Vector::doubles, |value| match value {
                    ValueRef::Double(number) => Some(number),
                    _ => None,
                })
            }
            Arrow::Decimal128(_, scale) => {
                let scale = *scale as u32;
                let at_once = |values: &Vector| values.decimal_digits(scale);
                self.primitive::<Decimal128Type, _>(data_type, at_once, |value| match value {
                    ValueRef::Decimal(number) => digits_at(number, scale),
                    _ => None,
                })
            }
            Arrow::Date32 => {
                self.primitive::<Date32Type, _>(data_type, Vector::days_since_epoch, |value| {
                    match value {
                        ValueRef::Date(date) => {
                            Some((date.duration_since(EPOCH.date()).as_hours() / 24) as i32)
                        }
                        _ => None,
                    }
                })
            }
            Arrow::Timestamp(..) => self.primitive::<TimestampMicrosecondType, _>(
                data_type,
                Vector::microseconds_since_epoch,
                |value| match value {
                    ValueRef::Timestamp(moment) | ValueRef::TimestampTz(moment) => {
                        Some(moment.duration_since(EPOCH).as_micros() as i64)
                    }
                    _ => None,
                },
            ),
            Arrow::Time64(_) => {
                self.primitive::<Time64MicrosecondType, _>(data_type, never, |value| match value {
                    ValueRef::Time(time) => Some(time.duration_since(Time::MIN).as_micros() as i64),
                    _ => None,
                })
            }
            Arrow::Interval(_) => {
                self.primitive::<IntervalMonthDayNanoType, _>(data_type, never, |value| match value
                {
                    ValueRef::Interval(length) => {
                        let nanoseconds = length.microseconds().checked_mul(1000)?;
                        Some(IntervalMonthDayNano::new(length.months(), length.days(), nanoseconds))
                    }
                    _ => None,
                })
            }
            Arrow::Duration(_) => self.primitive::<DurationMicrosecondType, _>(
                data_type,
                never,
                |value| match value {
                    ValueRef::Interval(length) if length.months() == 0 => {
                        length.length().try_into().ok()
                    }
                    _ => None,
                },
            ),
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

    /// `at_once` converts a whole vector, if it can. `convert` is for any other, and gives `None` for a value that does
    /// not fit.
    fn primitive<T: ArrowPrimitiveType, A: AsRef<[T::Native]>>(
        self,
        data_type: &Arrow,
        at_once: impl Fn(&'c Vector) -> Option<A>,
        convert: impl Fn(ValueRef<'_>) -> Option<T::Native>,
    ) -> Result<ArrayRef> {
        let mut array =
            PrimitiveBuilder::<T>::with_capacity(self.len()).with_data_type(data_type.clone());
        for Chunk { columns, rows } in self.chunks {
            let values = &columns[self.index];
            match (at_once(values), validity(values, rows)) {
                (Some(natives), None) => array.append_slice(&natives.as_ref()[rows.clone()]),
                (Some(natives), Some(is_valid)) => {
                    array.append_values(&natives.as_ref()[rows.clone()], &is_valid)
                }
                (None, _) => {
                    for row in rows.clone() {
                        let value = values.get(row)?;
                        let native = (!value.is_null())
                            .then(|| convert(value).ok_or_else(|| misfit(value, data_type)));
                        array.append_option(native.transpose()?);
                    }
                }
            }
        }
        Ok(Arc::new(array.finish()))
    }

    fn booleans(self) -> Result<ArrayRef> {
        let mut array = BooleanBuilder::with_capacity(self.len());
        for Chunk { columns, rows } in self.chunks {
            let values = &columns[self.index];
            match (values.booleans(), validity(values, rows)) {
                (Some(truths), None) => array.append_slice(&truths[rows.clone()]),
                (Some(truths), Some(is_valid)) => {
                    array.append_values(&truths[rows.clone()], &is_valid).map_err(failed)?
                }
                (None, _) => {
                    for row in rows.clone() {
                        array.append_option(FromValue::from_value(values.get(row)?)?);
                    }
                }
            }
        }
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

/// For a type that no vector holds as plain numbers.
fn never<T>(_: &Vector) -> Option<Vec<T>> {
    None
}

/// For each of some rows, whether it has a value. `None` if they all have.
fn validity(values: &Vector, rows: &Range<usize>) -> Option<Vec<bool>> {
    Some(values.nulls()?[rows.clone()].iter().map(|is_null| !is_null).collect())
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
