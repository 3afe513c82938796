//! Rows as a Parquet file.
//!
//! A Parquet decimal has one scale for its whole column, where each of ours has its own. So the rows are first set
//! aside, in temporary space if need be, to find the greatest.

use std::io::{self, Seek, Write};
use std::sync::Arc;

use parquet::basic::{Compression, ConvertedType, LogicalType, TimeUnit, Type as Physical};
use parquet::column::writer::{ColumnWriter, ColumnWriterImpl};
use parquet::data_type::{ByteArray, DataType as ParquetType};
use parquet::errors::ParquetError;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::Type;
use scrollql_engine::{Direction, MemoryBudget, RowBuffer, bail};

use super::distinct_names;
use crate::{
    CancelToken, DataType, DateTime, Decimal, Error, Field, FromValue, Result, Rows, Time, Value,
    ValueRef,
};

const EPOCH: DateTime = DateTime::constant(1970, 1, 1, 0, 0, 0, 0);
/// Those that 16 bytes can hold.
const DECIMAL_DIGITS: u32 = 38;
/// A row group is gathered in memory, up to about this size.
const GROUP_BYTES: usize = 64 << 20;

fn failed(error: ParquetError) -> Error {
    io::Error::other(error).into()
}

pub(super) fn write(
    rows: &mut Rows,
    out: &mut dyn Write,
    memory: &MemoryBudget,
    cancel: &CancelToken,
) -> Result<u64> {
    let fields = rows.fields().clone();
    let mut scales = vec![0; fields.len()];
    let mut kept = RowBuffer::new(memory.reservation());
    while let Some(row) = rows.next()? {
        for (scale, value) in scales.iter_mut().zip(row.values()) {
            if let ValueRef::Decimal(number) = value? {
                *scale = number.scale().max(*scale);
            }
        }
        kept.push_values(row.values())?;
    }
    let count = kept.len() as u64;

    let names = distinct_names(fields.iter().map(Field::name));
    let columns = (names.iter().zip(fields.iter()).zip(&scales))
        .map(|((name, field), scale)| column_type(name, field.data_type(), *scale).map(Arc::new));
    let schema = columns
        .collect::<Result<_, _>>()
        .and_then(|columns| Type::group_type_builder("schema").with_fields(columns).build());
    let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
    // The writer's output must be one that can be sent between threads.
    let mut file = tempfile::tempfile()?;
    let mut writer =
        SerializedFileWriter::new(&file, Arc::new(schema.map_err(failed)?), Arc::new(properties))
            .map_err(failed)?;
    let mut rows = Rows::copied(fields, kept, Direction::Forward);
    while let Some(columns) = next_group(&mut rows)? {
        cancel.check()?;
        let mut group = writer.next_row_group().map_err(failed)?;
        for ((values, scale), name) in columns.iter().zip(&scales).zip(&names) {
            let Some(mut column) = group.next_column().map_err(failed)? else { break };
            write_column(column.untyped(), values, *scale)
                .map_err(|error| error.within(format_args!("column {name}")))?;
            column.close().map_err(failed)?;
        }
        group.close().map_err(failed)?;
    }
    writer.close().map_err(failed)?;
    file.rewind()?;
    io::copy(&mut file, out)?;
    Ok(count)
}

/// The values of each column, for the next rows.
fn next_group(rows: &mut Rows) -> Result<Option<Vec<Vec<Value>>>> {
    let mut columns = vec![Vec::new(); rows.fields().len()];
    let mut bytes = 0;
    while bytes < GROUP_BYTES
        && let Some(row) = rows.next()?
    {
        for (column, value) in columns.iter_mut().zip(row.values()) {
            let value = value?;
            bytes += size_of::<Value>() + bytes_of(value).len();
            column.push(value.into());
        }
    }
    Ok((bytes > 0).then_some(columns))
}

fn column_type(name: &str, data_type: DataType, scale: u32) -> Result<Type, ParquetError> {
    let plain = |physical| Type::primitive_type_builder(name, physical);
    let logical = |physical, logical| plain(physical).with_logical_type(Some(logical));
    match data_type {
        DataType::Boolean => plain(Physical::BOOLEAN),
        DataType::Integer => plain(Physical::INT64),
        DataType::Double => plain(Physical::DOUBLE),
        DataType::Blob => plain(Physical::BYTE_ARRAY),
        DataType::Decimal => logical(
            Physical::FIXED_LEN_BYTE_ARRAY,
            LogicalType::decimal(scale as i32, DECIMAL_DIGITS as i32),
        )
        .with_length(16)
        .with_precision(DECIMAL_DIGITS as i32)
        .with_scale(scale as i32),
        DataType::Date => logical(Physical::INT32, LogicalType::Date),
        DataType::Time => logical(Physical::INT64, LogicalType::time(false, TimeUnit::MICROS)),
        DataType::Timestamp | DataType::TimestampTz => logical(
            Physical::INT64,
            LogicalType::timestamp(data_type == DataType::TimestampTz, TimeUnit::MICROS),
        ),
        DataType::Interval => plain(Physical::FIXED_LEN_BYTE_ARRAY)
            .with_length(12)
            .with_converted_type(ConvertedType::INTERVAL),
        DataType::Uuid => {
            logical(Physical::FIXED_LEN_BYTE_ARRAY, LogicalType::Uuid).with_length(16)
        }
        DataType::Json => logical(Physical::BYTE_ARRAY, LogicalType::Json),
        _ => logical(Physical::BYTE_ARRAY, LogicalType::String),
    }
    .build()
}

fn write_column(writer: &mut ColumnWriter<'_>, values: &[Value], scale: u32) -> Result<()> {
    match writer {
        ColumnWriter::BoolColumnWriter(writer) => write_each(writer, values, bool::from_value),
        ColumnWriter::DoubleColumnWriter(writer) => write_each(writer, values, f64::from_value),
        ColumnWriter::Int32ColumnWriter(writer) => {
            write_each(writer, values, |value| Ok(ordinal(value)? as i32))
        }
        ColumnWriter::Int64ColumnWriter(writer) => write_each(writer, values, ordinal),
        ColumnWriter::ByteArrayColumnWriter(writer) => {
            write_each(writer, values, |value| Ok(bytes_of(value).into()))
        }
        ColumnWriter::FixedLenByteArrayColumnWriter(writer) => {
            write_each(writer, values, |value| {
                Ok(ByteArray::from(fixed_bytes(value, scale)?).into())
            })
        }
        _ => bail!(Contract, "no column has this physical type"),
    }
}

fn write_each<'v, T: ParquetType>(
    writer: &mut ColumnWriterImpl<'_, T>,
    values: &'v [Value],
    convert: impl Fn(ValueRef<'v>) -> Result<T::T>,
) -> Result<()> {
    let values = values.iter().map(Value::as_ref);
    let is_present = Vec::from_iter(values.clone().map(|value| i16::from(!value.is_null())));
    let present =
        values.filter(|value| !value.is_null()).map(convert).collect::<Result<Vec<_>>>()?;
    writer.write_batch(&present, Some(&is_present), None).map(drop).map_err(failed)
}

/// An integer, or the days or microseconds of a point in time.
fn ordinal(value: ValueRef<'_>) -> Result<i64> {
    Ok(match value {
        ValueRef::Integer(number) => number,
        ValueRef::Date(date) => date.duration_since(EPOCH.date()).as_hours() / 24,
        ValueRef::Time(time) => time.duration_since(Time::MIN).as_micros() as i64,
        ValueRef::Timestamp(moment) | ValueRef::TimestampTz(moment) => {
            moment.duration_since(EPOCH).as_micros() as i64
        }
        _ => bail!(Contract, "{} is not of its column's type", value.quoted()),
    })
}

/// Empty for a value of a fixed size.
fn bytes_of(value: ValueRef<'_>) -> &[u8] {
    match value {
        ValueRef::Text(text) => text.as_bytes(),
        ValueRef::Json(json) => json.as_str().as_bytes(),
        ValueRef::Blob(bytes) => bytes,
        _ => &[],
    }
}

fn fixed_bytes(value: ValueRef<'_>, scale: u32) -> Result<Vec<u8>> {
    let bytes = match value {
        ValueRef::Uuid(uuid) => Some(uuid.as_bytes().to_vec()),
        ValueRef::Decimal(number) => {
            digits_at(number, scale).map(|digits| digits.to_be_bytes().into())
        }
        // Parquet's has whole milliseconds, and no part that is negative.
        ValueRef::Interval(interval) if interval.microseconds() % 1000 == 0 => {
            let parts =
                [interval.months().into(), interval.days().into(), interval.microseconds() / 1000];
            let parts: Option<Vec<_>> = parts
                .into_iter()
                .map(|part| Some(u32::try_from(part).ok()?.to_le_bytes()))
                .collect();
            parts.map(|parts| parts.concat())
        }
        _ => None,
    };
    match bytes {
        Some(bytes) => Ok(bytes),
        None => bail!(
            Overflow,
            "Parquet cannot hold {} in this column; cast the column to text",
            value.quoted()
        ),
    }
}

fn digits_at(number: Decimal, scale: u32) -> Option<i128> {
    let digits = number.mantissa().checked_mul(10_i128.pow(scale - number.scale()))?;
    Some(digits).filter(|digits| digits.unsigned_abs() < 10_u128.pow(DECIMAL_DIGITS))
}
