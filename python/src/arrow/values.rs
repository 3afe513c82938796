//! Arrow's types and values as SQL's. Whatever is nested becomes JSON.

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, downcast_dictionary_array, downcast_run_array};
use arrow_schema::{DataType as Arrow, Field, IntervalUnit, TimeUnit};
use jiff::SignedDuration;
use scrollql::{DateTime, Decimal, Error, ErrorKind, Interval, Json, Result, Time, Uuid, Value};

use super::{EPOCH, JSON_EXTENSION, UUID_EXTENSION};
use crate::error::unrepresentable;
use crate::json::JsonWriter;
use crate::objects::MICROS_PER_DAY;

fn unsupported(data_type: &Arrow) -> Error {
    Error::new(ErrorKind::Unsupported, format!("SQL has no type for Arrow's {data_type}"))
}

pub(super) fn sql_type(field: &Field) -> Result<String> {
    let mut data_type = field.data_type();
    loop {
        data_type = match data_type {
            Arrow::Dictionary(_, values) => values,
            Arrow::RunEndEncoded(_, values) => values.data_type(),
            _ => break,
        };
    }
    let name = match data_type {
        Arrow::FixedSizeBinary(16) if field.extension_type_name() == Some(UUID_EXTENSION) => "UUID",
        _ if field.extension_type_name() == Some(JSON_EXTENSION) => "JSON",
        Arrow::Boolean => "BOOLEAN",
        Arrow::UInt64 => "DECIMAL(20,0)",
        _ if data_type.is_integer() => "INTEGER",
        _ if data_type.is_floating() => "DOUBLE",
        Arrow::Decimal32(precision, scale)
        | Arrow::Decimal64(precision, scale)
        | Arrow::Decimal128(precision, scale)
        | Arrow::Decimal256(precision, scale) => {
            let places = u32::try_from(*scale).ok();
            let places =
                places.filter(|places| *places <= Decimal::MAX_SCALE.min((*precision).into()));
            return Ok(
                places.map_or("DECIMAL".into(), |places| format!("DECIMAL({precision},{places})"))
            );
        }
        Arrow::Null | Arrow::Utf8 | Arrow::LargeUtf8 | Arrow::Utf8View => "TEXT",
        Arrow::Binary | Arrow::LargeBinary | Arrow::BinaryView | Arrow::FixedSizeBinary(_) => {
            "BLOB"
        }
        Arrow::Date32 | Arrow::Date64 => "DATE",
        Arrow::Time32(_) | Arrow::Time64(_) => "TIME",
        Arrow::Timestamp(_, None) => "TIMESTAMP",
        Arrow::Timestamp(_, Some(_)) => "TIMESTAMPTZ",
        Arrow::Duration(_) | Arrow::Interval(_) => "INTERVAL",
        Arrow::Union(..) => {
            return Err(unsupported(data_type).within(format_args!("column {}", field.name())));
        }
        _ => "JSON",
    };
    Ok(name.into())
}

/// Reads the values of one column.
#[derive(Default)]
pub(super) struct Decoder {
    /// Whether any had a part of a microsecond.
    pub(super) has_truncated: bool,
}

fn at<T: ArrowPrimitiveType>(array: &dyn Array, row: usize) -> T::Native {
    array.as_primitive::<T>().value(row)
}

impl Decoder {
    pub(super) fn value(&mut self, field: &Field, array: &dyn Array, row: usize) -> Result<Value> {
        let value = self.stored_value(array, row)?;
        match (&value, field.extension_type_name()) {
            (Value::Text(text), Some(JSON_EXTENSION)) => Json::parse(text).map(Value::Json),
            (Value::Blob(bytes), Some(UUID_EXTENSION))
                if let Ok(uuid) = Uuid::from_slice(bytes) =>
            {
                Ok(Value::Uuid(uuid))
            }
            _ => Ok(value),
        }
    }

    fn stored_value(&mut self, array: &dyn Array, row: usize) -> Result<Value> {
        if array.is_null(row) {
            return Ok(Value::Null);
        }
        let integer = Value::Integer;
        Ok(match array.data_type() {
            Arrow::Null => Value::Null,
            Arrow::Boolean => Value::Boolean(array.as_boolean().value(row)),
            Arrow::Int8 => integer(at::<Int8Type>(array, row).into()),
            Arrow::Int16 => integer(at::<Int16Type>(array, row).into()),
            Arrow::Int32 => integer(at::<Int32Type>(array, row).into()),
            Arrow::Int64 => integer(at::<Int64Type>(array, row)),
            Arrow::UInt8 => integer(at::<UInt8Type>(array, row).into()),
            Arrow::UInt16 => integer(at::<UInt16Type>(array, row).into()),
            Arrow::UInt32 => integer(at::<UInt32Type>(array, row).into()),
            Arrow::UInt64 => Value::Decimal(at::<UInt64Type>(array, row).into()),
            Arrow::Float16 => Value::Double(at::<Float16Type>(array, row).into()),
            Arrow::Float32 => Value::Double(at::<Float32Type>(array, row).into()),
            Arrow::Float64 => Value::Double(at::<Float64Type>(array, row)),
            Arrow::Decimal32(_, scale) => {
                decimal(Some(at::<Decimal32Type>(array, row).into()), *scale)?
            }
            Arrow::Decimal64(_, scale) => {
                decimal(Some(at::<Decimal64Type>(array, row).into()), *scale)?
            }
            Arrow::Decimal128(_, scale) => decimal(Some(at::<Decimal128Type>(array, row)), *scale)?,
            Arrow::Decimal256(_, scale) => {
                decimal(at::<Decimal256Type>(array, row).to_i128(), *scale)?
            }
            Arrow::Utf8 => array.as_string::<i32>().value(row).into(),
            Arrow::LargeUtf8 => array.as_string::<i64>().value(row).into(),
            Arrow::Utf8View => array.as_string_view().value(row).into(),
            Arrow::Binary => Value::Blob(array.as_binary::<i32>().value(row).into()),
            Arrow::LargeBinary => Value::Blob(array.as_binary::<i64>().value(row).into()),
            Arrow::BinaryView => Value::Blob(array.as_binary_view().value(row).into()),
            Arrow::FixedSizeBinary(_) => {
                Value::Blob(array.as_fixed_size_binary().value(row).into())
            }
            Arrow::Dictionary(..) => downcast_dictionary_array!(
                array => array.key(row).map_or(Ok(Value::Null), |key| self.stored_value(array.values(), key))?,
                other => return Err(unsupported(other))
            ),
            Arrow::RunEndEncoded(..) => downcast_run_array!(
                array => self.stored_value(array.values(), array.get_physical_index(row))?,
                other => return Err(unsupported(other))
            ),
            data_type if data_type.is_temporal() => self.temporal(array, row)?,
            _ => self.nested(array, row)?,
        })
    }

    fn temporal(&mut self, array: &dyn Array, row: usize) -> Result<Value> {
        use TimeUnit::{Microsecond, Millisecond, Nanosecond, Second};
        Ok(match array.data_type() {
            Arrow::Date32 => {
                let days = i128::from(at::<Date32Type>(array, row));
                Value::Date(after_epoch(days * i128::from(MICROS_PER_DAY))?.date())
            }
            Arrow::Date64 => Value::Date(
                after_epoch(self.microseconds(at::<Date64Type>(array, row), Millisecond))?.date(),
            ),
            Arrow::Time32(unit) | Arrow::Time64(unit) => {
                let count = match unit {
                    Second => at::<Time32SecondType>(array, row).into(),
                    Millisecond => at::<Time32MillisecondType>(array, row).into(),
                    Microsecond => at::<Time64MicrosecondType>(array, row),
                    Nanosecond => at::<Time64NanosecondType>(array, row),
                };
                let since_midnight = duration(self.microseconds(count, *unit))?;
                Value::Time(Time::MIN.checked_add(since_midnight).map_err(|_| out_of_range())?)
            }
            Arrow::Timestamp(unit, zone) => {
                let count = match unit {
                    Second => at::<TimestampSecondType>(array, row),
                    Millisecond => at::<TimestampMillisecondType>(array, row),
                    Microsecond => at::<TimestampMicrosecondType>(array, row),
                    Nanosecond => at::<TimestampNanosecondType>(array, row),
                };
                let moment = after_epoch(self.microseconds(count, *unit))?;
                if zone.is_some() { Value::TimestampTz(moment) } else { Value::Timestamp(moment) }
            }
            Arrow::Duration(unit) => {
                let count = match unit {
                    Second => at::<DurationSecondType>(array, row),
                    Millisecond => at::<DurationMillisecondType>(array, row),
                    Microsecond => at::<DurationMicrosecondType>(array, row),
                    Nanosecond => at::<DurationNanosecondType>(array, row),
                };
                let total = self.microseconds(count, *unit);
                let day = i128::from(MICROS_PER_DAY);
                let days = (total / day).try_into().map_err(|_| out_of_range())?;
                Value::Interval(Interval::new(0, days, (total % day) as i64))
            }
            Arrow::Interval(IntervalUnit::YearMonth) => {
                Value::Interval(Interval::new(at::<IntervalYearMonthType>(array, row), 0, 0))
            }
            Arrow::Interval(IntervalUnit::DayTime) => {
                let length = at::<IntervalDayTimeType>(array, row);
                Value::Interval(Interval::new(
                    0,
                    length.days,
                    i64::from(length.milliseconds) * 1000,
                ))
            }
            Arrow::Interval(IntervalUnit::MonthDayNano) => {
                let length = at::<IntervalMonthDayNanoType>(array, row);
                let microseconds = self.microseconds(length.nanoseconds, Nanosecond) as i64;
                Value::Interval(Interval::new(length.months, length.days, microseconds))
            }
            other => return Err(unsupported(other)),
        })
    }

    fn microseconds(&mut self, count: i64, unit: TimeUnit) -> i128 {
        let count = i128::from(count);
        match unit {
            TimeUnit::Second => count * 1_000_000,
            TimeUnit::Millisecond => count * 1000,
            TimeUnit::Microsecond => count,
            TimeUnit::Nanosecond => {
                self.has_truncated |= count % 1000 != 0;
                count.div_euclid(1000)
            }
        }
    }

    fn nested(&mut self, array: &dyn Array, row: usize) -> Result<Value> {
        let mut writer = JsonWriter::default();
        let mut write_items = |field: &Field, items: &dyn Array| {
            writer.array(0..items.len(), |writer, item| {
                self.value(field, items, item).map(|value| writer.scalar(value.as_ref()))
            })
        };
        match array.data_type() {
            Arrow::List(field) => write_items(field, &array.as_list::<i32>().value(row)),
            Arrow::LargeList(field) => write_items(field, &array.as_list::<i64>().value(row)),
            Arrow::ListView(field) => write_items(field, &array.as_list_view::<i32>().value(row)),
            Arrow::LargeListView(field) => {
                write_items(field, &array.as_list_view::<i64>().value(row))
            }
            Arrow::FixedSizeList(field, _) => {
                write_items(field, &array.as_fixed_size_list().value(row))
            }
            Arrow::Struct(fields) => writer.object(
                fields.iter().zip(array.as_struct().columns()),
                |writer, (field, values)| {
                    writer.key(field.name());
                    self.value(field, values, row).map(|value| writer.scalar(value.as_ref()))
                },
            ),
            Arrow::Map(..) => {
                let entries = array.as_map().value(row);
                let part = |this: &mut Self, part: usize, entry| {
                    this.value(&entries.fields()[part], entries.column(part), entry)
                };
                writer.object(0..entries.len(), |writer, entry| {
                    writer.key(&part(self, 0, entry)?.to_string());
                    part(self, 1, entry).map(|value| writer.scalar(value.as_ref()))
                })
            }
            other => Err(unsupported(other)),
        }?;
        writer.finish()
    }
}

fn out_of_range() -> Error {
    unrepresentable("a date, time or duration is out of range")
}

fn duration(microseconds: i128) -> Result<SignedDuration> {
    microseconds.try_into().map(SignedDuration::from_micros).map_err(|_| out_of_range())
}

fn after_epoch(microseconds: i128) -> Result<DateTime> {
    EPOCH.checked_add(duration(microseconds)?).map_err(|_| out_of_range())
}

/// `digits` is `None` if they exceed 128 bits. Trailing zeros are dropped only where they leave no room.
fn decimal(digits: Option<i128>, scale: i8) -> Result<Value> {
    let exact = || {
        let mut digits =
            digits?.checked_mul(10_i128.checked_pow(scale.min(0).unsigned_abs().into())?)?;
        let mut places = u32::try_from(scale).unwrap_or(0);
        loop {
            match Decimal::try_from_i128_with_scale(digits, places) {
                Ok(number) => return Some(Value::Decimal(number)),
                Err(_) if places > 0 && digits % 10 == 0 => {
                    (digits, places) = (digits / 10, places - 1)
                }
                Err(_) => return None,
            }
        }
    };
    exact().ok_or_else(|| unrepresentable("a decimal has more than 28 digits"))
}
