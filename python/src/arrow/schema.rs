//! The Arrow types of a result's columns.
//!
//! An Arrow decimal has one scale for its whole column, fixed before the first row, where each of ours has its own.
//! The scale is the one that the consumer requests, or else the one that the query guarantees, as a `DECIMAL(10,2)`
//! does, or else one that suits the first rows. No value is ever rounded to it: one that does not fit is an error.

use arrow_schema::{
    DECIMAL128_MAX_PRECISION as PRECISION, DataType as Arrow, Field, IntervalUnit, TimeUnit,
};
use scrollql::{DataType, Decimal, Result, ValueRef};

use super::{EXTENSION, JSON_EXTENSION, UUID_EXTENSION};
use crate::chunk::Chunk;

/// What a consumer may request in place of an interval. It has no months.
pub(super) const DURATION: Arrow = Arrow::Duration(TimeUnit::Microsecond);

/// The first rows of a result.
pub(crate) struct Sample {
    pub(super) chunks: Vec<Chunk>,
    pub(super) is_whole: bool,
}

impl Sample {
    pub(super) const ROWS: usize = 1 << 16;

    /// The least scale for a whole result. Otherwise the spare digits are shared between the two sides of the point.
    pub(super) fn scale_for(&self, column: usize) -> Result<u32> {
        const SPARE_WHOLE_DIGITS: u32 = 4;
        const USUAL_SCALE: u32 = 18;
        let mut scale = 0;
        let mut whole_digits = 0;
        for chunk in &self.chunks {
            for row in chunk.rows.clone() {
                if let ValueRef::Decimal(number) = chunk.columns[column].get(row)? {
                    let digits =
                        number.mantissa().unsigned_abs().checked_ilog10().map_or(0, |log| log + 1);
                    scale = scale.max(number.scale());
                    whole_digits = whole_digits.max(digits.saturating_sub(number.scale()));
                }
            }
        }
        let room = u32::from(PRECISION) - whole_digits - SPARE_WHOLE_DIGITS;
        let generous = USUAL_SCALE.max(2 * scale).min(room).min(Decimal::MAX_SCALE);
        Ok(if self.is_whole { scale } else { scale.max(generous) })
    }
}

/// `scale` counts only for a decimal.
pub(super) fn field_for(column: &scrollql::Field, scale: u32) -> Field {
    let plain = |data_type| Field::new(column.name(), data_type, true);
    let extension = |name: &str, storage| {
        let metadata = [(EXTENSION, name), ("ARROW:extension:metadata", "")];
        let metadata = metadata.map(|(key, value)| (key.to_owned(), value.to_owned()));
        plain(storage).with_metadata(std::collections::HashMap::from(metadata))
    };
    match column.data_type() {
        DataType::Boolean => plain(Arrow::Boolean),
        DataType::Integer => plain(Arrow::Int64),
        DataType::Double => plain(Arrow::Float64),
        DataType::Decimal => plain(Arrow::Decimal128(PRECISION, scale as i8)),
        DataType::Blob => plain(Arrow::Binary),
        DataType::Date => plain(Arrow::Date32),
        DataType::Time => plain(Arrow::Time64(TimeUnit::Microsecond)),
        DataType::Timestamp => plain(Arrow::Timestamp(TimeUnit::Microsecond, None)),
        DataType::TimestampTz => plain(Arrow::Timestamp(TimeUnit::Microsecond, Some("UTC".into()))),
        DataType::Interval => plain(Arrow::Interval(IntervalUnit::MonthDayNano)),
        DataType::Uuid => extension(UUID_EXTENSION, Arrow::FixedSizeBinary(16)),
        DataType::Json => extension(JSON_EXTENSION, Arrow::Utf8),
        _ => plain(Arrow::Utf8),
    }
}

/// The scale of a field that a consumer has requested, if it is a decimal such as we make.
pub(super) fn requested_scale(field: &Field) -> Option<u32> {
    let Arrow::Decimal128(PRECISION, scale) = field.data_type() else { return None };
    u32::try_from(*scale).ok().filter(|scale| *scale <= PRECISION.into())
}
